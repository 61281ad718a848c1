"""The tutorial, followed as a reader would: each file saved, each command run, its output read."""

import contextlib
import io
import itertools
import logging
import re
import runpy
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import meiclient
from meiclient.cli.main import main
from tests.docs.output import is_shown

DOCS = Path(__file__).parents[2] / "docs"
ORDER = ["first-quote", "protection", "strategy", "pegs", "hedge", "test", "run"]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def text_of(page):
    return (DOCS / "tutorial" / f"{page}.md").read_text()


def save(block):
    """Its first line names the file. What is continued goes at the end of `main`."""
    name, continued = re.match(r" *# ([\w.]+)(, continued)?\n", block).groups()
    if continued:
        block = Path(name).read_text().replace("\n\ntrio.run", f"\n{block}\n\ntrio.run")
    Path(name).write_text(block)


def commands(page):
    """Each command of a page and what it shows, with the files as the reader has them by then."""
    for each in ORDER[: ORDER.index(page) + 1]:
        for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text_of(each), re.M | re.S):
            if language in ("python", "toml"):
                save(block)
            elif language == "console" and each == page:
                command, shown = block.removeprefix("$ ").split("\n", 1)
                yield shlex.split(command), shown


def spawn(command):
    both = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen([sys.executable, "-m", *command], text=True, **both)


def run(command):
    """What the terminal shows. It runs in this process where it can, to save the imports."""
    if command[:2] == ["python", "-m"]:
        with spawn(command[2:]) as process:
            return process.communicate(timeout=120)[0]
    screen = io.StringIO()
    warnings = logging.StreamHandler(screen)  # pytest's own handler displaces Python's default
    warnings.setLevel(logging.WARNING)
    logging.root.addHandler(warnings)
    try:
        with contextlib.redirect_stdout(screen), contextlib.redirect_stderr(screen):
            if command[0] == "python":
                runpy.run_path(command[1])
            else:
                assert not main(command[1:], standalone_mode=False)
    finally:
        logging.root.removeHandler(warnings)
    return screen.getvalue()


def assert_shows(shown, printed):
    assert is_shown(shown, printed), printed


@pytest.mark.parametrize("page", ORDER[:-1])
def test_a_page_shows_what_its_commands_print(page):
    for command, shown in commands(page):
        if shown:
            assert_shows(shown, run(command))
        else:  # the live view, which the reader ends with Ctrl-C
            assert re.search(r"Quotes sent +[1-9]", run([*command, "--seconds", "0.3"]))


def test_a_slower_strategy_loses_the_race():
    ((command, _),) = commands("pegs")
    assert "`--latency-ms 2`" in text_of("pegs")
    assert re.search(r"Edge at the fill +-\$", run([*command, "--latency-ms", "2"]))


@pytest.mark.slow
def test_three_terminals():
    sim, strategy, *desk = commands("run")

    def wait_until(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.1)

    def is_quoting():
        return re.search(r"^SPY +\d+ MM01 +[1-9]", run(["meiclient", "status", "sim.toml"]), re.M)

    with contextlib.ExitStack() as stack:
        exchange = stack.enter_context(spawn([*sim[0], "--port", "0"]))
        stack.callback(exchange.terminate)
        wait_until(Path("sim.toml").exists)
        quoter = stack.enter_context(spawn(strategy[0]))
        stack.callback(quoter.terminate)
        wait_until(lambda: list(Path("sim.toml.state").rglob("claims/*")))
        for command, shown in desk:
            assert_shows(shown, run(command))
        wait_until(is_quoting)
        quoter.send_signal(signal.SIGINT)
        assert "nothing left resting" in quoter.communicate(timeout=60)[0]


def test_each_page_leads_to_the_next():
    assert sorted(ORDER) == sorted(page.stem for page in (DOCS / "tutorial").glob("*.md"))
    for page, following in itertools.pairwise(ORDER):
        assert text_of(page).endswith(f"({following}.md).\n")


def test_the_glossary_is_in_order_and_each_word_leads_on():
    entries = re.findall(r"^\*\*(.+?)\*\*(.*)", (DOCS / "reference/glossary.md").read_text(), re.M)
    words = [word.lower() for word, _ in entries]
    assert words == sorted(words, key=lambda word: word.replace("-", " "))
    assert [word for word, text in entries if "](" not in text] == []


def test_the_page_of_errors_has_them_all():
    exported = [getattr(meiclient, name) for name in meiclient.__all__]
    errors = {
        each.__name__
        for each in exported
        if isinstance(each, type) and issubclass(each, meiclient.MeiError)
    }
    listed = re.findall(r"^\| `(\w+)`", (DOCS / "reference/errors.md").read_text(), re.M)
    assert errors - set(listed) == {"MeiError"}
