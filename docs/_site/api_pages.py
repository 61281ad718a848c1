"""Writes docs/reference/api/, with an entry for every public name, for autodoc to fill in."""

import builtins
import functools
import importlib
import inspect
import re
import typing
from pathlib import Path

import attrs
from docutils.nodes import paragraph
from sphinx.addnodes import pending_xref
from sphinx.util.nodes import make_refnode

import meiclient
from meiclient.client.views import positions, quotes, underlyings
from meiclient.model.listing import Listing
from meiclient.model.values.read_only import ReadOnly
from meiclient.sim.exchange import records
from meiclient.strategy.clock import Clock

# A name of `meiclient` goes on the first page whose pattern is in the name of its own module.
SUBJECTS = {
    "Sessions": r"host\.|client\.(session|requests|streams|commands)",
    "Strategies": r"strategy\.(?!backtesting|recording)",
    "Backtests": r"strategy\.",
    "Events": r"events$",
    "Market data": r"feeds$|market|feed_state|top_arrays|auction",
    "Config classes": r"config$|limits$",
    "Errors": r"errors$",
    "Codes": r"codes|refusals",
    "Series and state": r"",
}
FIRST = ["open_session", "connect", "Session", "Strategy", "run_strategy", "backtest", "Config"]
FIRST += ["MeiError", "Event", "Series", "Chain"]
MODULES = ["aio", "testing", "sim", "metrics", "capture"]
STRATEGIES = {
    "surface": ["Surface"],
    "join": ["Join"],
    "auction": ["Responder"],
    "pricing": ["Priced", "Greeks", "solved_value", "same_terms", "standard_root"],
}
# Classes that users are handed, and never import.
HANDED = {
    "Views of a session": {
        "session.series": Listing,
        "session.quotes": quotes.Quotes,
        "session.positions": positions.SessionPositions,
        "session.mpid(...).positions": positions.Positions,
        "session.executions": positions.Executions,
        "session.underlyings": underlyings.Underlyings,
        "session.complex_strategies": underlyings.ComplexStrategies,
    },
    "The clock": {"self.clock": Clock},
    "Views of the simulator": {
        "sim.executions": records.Fill,
        "sim.quote(...)": records.Resting,
        "sim.protection(...)": records.Protection,
    },
}
BUILT_BY_USERS = {"Exchange", "LiveSource", "Reader", "Recording", "Stage"}


def heading(text, line):
    return f"{text}\n{line * len(text)}\n\n"


def entry(module, name):
    value = getattr(importlib.import_module(module), name)
    if not inspect.isclass(value):
        return f".. autofunction:: {module}.{name}\n\n"
    # A base that has an entry is linked to. What comes from any other base is shown here.
    bases = [each for each in value.__mro__[1:] if is_public(each)]
    if value is meiclient.Session:  # nobody should have to look elsewhere for `quote`
        bases = []
    foreign = [each for each in value.__mro__ if not each.__module__.startswith("meiclient")]
    skipped = ", ".join(each.__name__ for each in bases + foreign)
    options = [":members:", ":undoc-members:", ":member-order: bysource"]
    options += [f":inherited-members: {skipped}"]
    if bases or issubclass(value, Exception):
        options += [":show-inheritance:"]
    return "\n   ".join([f".. autoclass:: {module}.{name}", *options]) + "\n\n"


def is_public(cls):
    modules = ["meiclient", "meiclient.strategies.pricing"]
    return any(getattr(importlib.import_module(m), cls.__name__, None) is cls for m in modules)


def pages():
    found = dict.fromkeys(SUBJECTS, "These are imported from ``meiclient``.\n\n")
    for name in dict.fromkeys([*FIRST, *meiclient.__all__]):
        home = getattr(meiclient, name).__module__
        title = next(title for title, pattern in SUBJECTS.items() if re.search(pattern, home))
        found[title] += entry("meiclient", name)
    for module in (f"meiclient.{each}" for each in MODULES):
        names = sorted(importlib.import_module(module).__all__, key=lambda n: n[0].isupper())
        found[module] = f".. automodule:: {module}\n\n" + "".join(entry(module, n) for n in names)
    found["meiclient.strategies"] = "".join(
        heading(module := f"meiclient.strategies.{each}", "-")
        + "".join(entry(module, name) for name in names)
        for each, names in STRATEGIES.items()
    )
    for title, classes in HANDED.items():
        found[title] = "You are handed what is here, and do not import it.\n\n" + "".join(
            heading(where, "-") + entry(cls.__module__, cls.__name__)
            for where, cls in classes.items()
        )
    return found


def write_pages(app):
    folder = Path(app.srcdir, "reference/api")
    folder.mkdir(exist_ok=True)
    files = {re.sub(r"\W", "-", t.lower()): heading(t, "=") + text for t, text in pages().items()}
    contents = "\n   ".join([".. toctree::", ":maxdepth: 2", "", *files])
    files["index"] = heading("Python API", "=") + contents + "\n"
    for path in folder.glob("*.rst"):
        path.unlink()
    for name, text in files.items():
        (folder / f"{name}.rst").write_text(text)


def hide_constructor(app, what, name, value, options, signature, returns):
    """That of a handle, such as `Session`, takes internal parts."""
    if signature and what in ("class", "exception"):
        is_plain = attrs.has(value) or issubclass(value, tuple)
        if not (is_plain or value.__name__ in BUILT_BY_USERS):
            return "", None
        return signature.replace("NOTHING", "..."), None  # attrs' word for a default that is made
    return None


def show_public_bases(app, name, value, options, bases):
    shown = [each for each in value.__mro__[1:] if is_public(each)][:1]
    bases[:] = shown + [
        each
        for each in value.__bases__
        if each.__module__ == "builtins" and each not in (object, typing.Generic)
    ]


def split_shared_lines(app, what, name, value, options, lines):
    """In `bid, ask: The prices.`, napoleon would take `bid` for the type of `ask`."""
    for number, line in reversed(list(enumerate(lines))):
        section = next((each for each in lines[number::-1] if each[:1].strip()), "")
        if section == "Attributes:" and (names := re.match(r" {4}(\w+(?:, \w+)+): ", line)):
            *first, last = names[1].split(", ")
            shared = [f"    {each}: See ``{last}``." for each in first]
            lines[number : number + 1] = [*shared, f"    {last}: {line[names.end() :]}"]


def describe_read_only(app, what, name, value, options, lines):
    if isinstance(value, ReadOnly):  # whose own docstring would be shown
        (kind,) = typing.get_args(value.__orig_class__)
        lines[:] = [f"The `~{kind.__module__}.{kind.__name__}`. It cannot be assigned to.", ""]


def explain_attribute(app, domain, what, content):
    """A code has its explanation, and a field has the comment at the end of its line."""
    if what != "attribute" or content.astext():
        return
    signature = content.parent[0]
    owner, _, member = signature["fullname"].rpartition(".")
    cls = getattr(importlib.import_module(signature["module"]), owner)
    text = getattr(getattr(cls, "__members__", {}).get(member), "explanation", "")
    for each in cls.__mro__:
        text = text or comments(each).get(member, "").replace("`", "")
    if text:
        content += paragraph(text=text[0].upper() + text[1:].rstrip(".") + ".")


@functools.cache
def comments(cls):
    if not cls.__module__.startswith("meiclient"):
        return {}
    source = inspect.getsource(inspect.getmodule(cls))
    body = re.search(rf"^class {cls.__name__}\b.*?(?=^\w|\Z)", source, re.M | re.S)
    return dict(
        re.findall(r"^    (\w+)(?::| =).*?  # (?!type:|noqa)(.*)", body[0], re.M) if body else []
    )


def find_elsewhere(app, env, node, content):
    """A docstring says `Session`, whichever module it is in."""
    found = env.domains["py"].objects.get(f"meiclient.{node['reftarget']}")
    if found and node["refdomain"] == "py":
        return make_refnode(app.builder, node["refdoc"], found.docname, found.node_id, content)
    return None


def leave_builtins_unlinked(app, doctree):
    """Sphinx would take the type `complex` for an attribute with that name."""
    for node in list(doctree.findall(pending_xref)):
        if node["reftype"] == "class" and hasattr(builtins, node["reftarget"]):
            node.replace_self(node.children[0].children if len(node) > 1 else node.children)


def keep_help_as_text(app, context, lines):
    """Or `*.csv` would start emphasis, and `--flag` would start with a dash."""
    for number, line in enumerate(lines):
        if line.startswith("Example: "):
            lines[number] = f"Example: ``{line.removeprefix('Example: ')}``"
        elif not line.startswith(".. "):
            lines[number] = re.sub(r"(?<!\*)\*(?!\*)|(?<=-)-", r"\\\g<0>", line)


def drop_arguments(app, context, lines):
    """The usage line has them, and knows that CONFIG may be left out."""
    lines.clear()


def setup(app):
    app.connect("doctree-read", leave_builtins_unlinked)
    for part in "description", "options", "epilog":
        app.connect(f"sphinx-click-process-{part}", keep_help_as_text)
    app.connect("sphinx-click-process-arguments", drop_arguments)
    app.connect("builder-inited", write_pages)
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("autodoc-process-bases", show_public_bases)
    app.connect("autodoc-process-docstring", split_shared_lines, priority=0)  # before napoleon
    app.connect("autodoc-process-docstring", describe_read_only)
    app.connect("object-description-transform", explain_attribute)
    app.connect("missing-reference", find_elsewhere)
