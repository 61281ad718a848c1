"""Brings the README and the examples into the site, with links that work in both places."""

import re
from pathlib import Path

from pygments.lexers import get_lexer_by_name

ROOT = Path(__file__).parents[2]
LANGUAGES = {".py": "python", ".toml": "toml", ".yml": "yaml", ".service": "ini"}


def examples():
    for path in sorted((ROOT / "examples").iterdir()):
        if path.suffix in LANGUAGES:
            code = f"````{LANGUAGES[path.suffix]}\n{path.read_text()}````"
            yield f"\n## {path.name}\n\n{code}\n"
        elif path.suffix == ".ipynb":
            yield f"\n## {path.name}\n\n[Download the notebook](../../examples/{path.name}).\n"


def to_example(link):
    anchor = "#" + link[1].lower().replace(".", "") if link[1] else ""
    return f"](/reference/examples.md{anchor})"


def on_source(app, name, source):
    text = source[0]
    if name == "index":
        text = (ROOT / "README.md").read_text().replace("](docs/", "](") + "\n" + text
    text = re.sub(r"\]\((?:\.\./)*examples/?([\w.]*)\)", to_example, text)
    text = re.sub(r"\]\((?:\.\./)+README\.md", "](/index.md", text)
    source[0] = text + "".join(examples()) if name == "reference/examples" else text


def setup(app):
    app.add_lexer("csv", type(get_lexer_by_name("text")))
    app.connect("source-read", on_source)
