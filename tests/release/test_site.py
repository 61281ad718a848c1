"""The site builds with no warning, has every public name, and has no dead link."""

import collections
import html
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

from tests.release import surface

pytestmark = pytest.mark.slow
DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    pytest.importorskip("sphinx", reason="the site is not tested: install the `docs` extra")
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "-m", "sphinx", "-qW", DOCS, folder], check=True)
    return {path: path.read_text() for path in folder.rglob("*.html")}


def anchors(text):
    return set(re.findall(r'\bid="([^"]+)"', text))


def test_every_public_name_has_an_entry(pages):
    entries = anchors("".join(pages.values()))
    public = dict(surface.public_names())
    assert [name for name in public if name not in entries] == []

    names = collections.defaultdict(list)
    for name, value in public.items():
        names[value].append(name)
    missing = [
        f"{name}.{member}"
        for name, value in public.items()
        if isinstance(value, type)
        for member in dir(value)
        if not member.startswith("_") and is_ours(value, member)
        # What is inherited may be shown under the base.
        if not any(f"{base}.{member}" in entries for each in value.__mro__ for base in names[each])
    ]
    assert missing == []


def is_ours(cls, member):
    owner = next((each for each in cls.__mro__ if member in vars(each)), object)
    return owner.__module__.startswith("meiclient")


def test_every_command_and_flag_is_shown(pages):
    (text,) = (text for path, text in pages.items() if path.match("reference/commands.html"))
    for name, facts in surface.of_command("meiclient", surface.main).items():
        if "arguments" in facts:
            start = text.index(f'<section id="{name.replace(" ", "-")}">')
            section = re.sub(r"<[^>]+>", "", text[start:].split("<section id=", 2)[1])
            flags = [flag for flag in facts["arguments"] if flag.startswith("-")]
            assert [f"{name} {flag}" for flag in flags if flag not in section] == []


def test_no_link_is_dead(pages):
    found = {path: anchors(text) for path, text in pages.items()}
    dead = []
    for path, text in pages.items():
        for link in set(re.findall(r'<(?:a|img|link|script)\b[^>]*?(?:href|src)="([^"]*)"', text)):
            url = urlsplit(html.unescape(link))
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            is_there = unquote(url.fragment) in found.get(target, ()) if url.fragment else True
            if not (url.scheme or (target.exists() and is_there)):
                dead.append(f"{path.name}: {link}")
    assert dead == []
