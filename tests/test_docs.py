"""The samples in the README and the guides run, and their links lead somewhere."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import meiclient
from meiclient.sim import open_simulator
from meiclient.wire import mei

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/[!_]*/*.md"))]


def blocks(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def page_named(name):
    (page,) = [each for each in PAGES if each.stem == name]
    return page


def output_of(program, folder):
    command = [sys.executable, "-c", program]
    return subprocess.check_output(command, cwd=folder, text=True, timeout=120)


def test_the_first_program_is_filled(tmp_path):
    (program,) = blocks("README.md")
    assert output_of(program, tmp_path) == "<Execution: sold 3 SPY 2027-01-15 C 600 at 4.20> -3\n"


@pytest.mark.parametrize(
    "guide", ["quoting", "equotes", "protections", "ports", "limits", "clearing"]
)
async def test_a_guides_samples_run_in_order(guide):
    samples = blocks(page_named(guide))
    assert any("assert" in sample for sample in samples)
    drops = int(guide == "clearing")
    async with open_simulator(drops=drops) as sim, meiclient.open_session(sim.config) as session:
        names = {"meiclient": meiclient, "sim": sim, "session": session}
        for sample in samples:
            code = compile(sample, f"{guide}.md", "exec", flags=ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
            if awaitable := eval(code, names):
                await awaitable


def test_the_sample_configs_load(tmp_path, monkeypatch):
    monkeypatch.setenv("MEI_USERNAME", "USER1")
    monkeypatch.setenv("MEI_COMPUTER_ID", "COMP0001")
    (least,), (limits,) = (
        blocks("docs/tutorial/run.md", "toml"),
        blocks("docs/reference/limits.md", "toml"),
    )
    (path := tmp_path / "firm.toml").write_text(least)
    assert meiclient.Config.load(path).limits.max_position == 500
    path.write_text(re.sub(r"\[limits\].*?\n\n", limits, least, flags=re.S))
    assert meiclient.Config.load(path).limits.of("SPY").max_quote_size == 250
    assert tomllib.loads(limits)["limits"]["max_quote_size"] == 100


def test_the_reference_has_every_message_and_event():
    text = (ROOT / "docs/reference/mei.md").read_text()
    codes = [message.layout.code.decode() for message in mei.MESSAGES]
    events = [
        name
        for name in meiclient.__all__
        if getattr(getattr(meiclient, name), "__module__", "") == "meiclient.model.events"
    ]
    assert [name for name in codes + events if f"`{name}`" not in text] == ["Event"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    unlisted = {page.stem for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme}
    assert unlisted == {"commands", "examples"}  # which only the site's build fills in
