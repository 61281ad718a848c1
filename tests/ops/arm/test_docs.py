"""Every example in `docs/reference/arm.md` is read as the page says."""

import re
from pathlib import Path

import pytest

from tests.cli.firm_files import error_of, run

PAGE = (Path(__file__).parents[3] / "docs/reference/arm.md").read_text(encoding="utf-8")


def examples(start):
    """What is in code on the one line that starts so."""
    (line,) = [each for each in PAGE.splitlines() if each.startswith(start)]
    found = re.findall(r"`([^`]+)`", line)
    assert found
    return found


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(date="2027-06-02", action="Set", percent="105", period="1500", separator=","):
    rows = [date, "2"], ["MM01", "DeleteAll"], ["MM01", action, "SPY", percent, period]
    lines = (separator.join(f'"{cell}"' for cell in row) for row in rows)
    Path("arm.csv").write_text("\n".join(lines))
    return "arm.csv"


def meaning(**cells):
    return run("arm", "check", saved(**cells)).stdout


@pytest.mark.parametrize("percent", examples("| Percentage |"))
def test_percentages(percent):
    expected = 1500 if "500" in percent else 105
    assert meaning(percent=percent).endswith(f" {expected}% in 1500 ms\n")


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("period", examples("| Period |"))
def test_periods(period, separator):
    assert meaning(period=period, separator=separator).endswith(" 105% in 1500 ms\n")


@pytest.mark.parametrize("date", examples("| Date |"))
def test_dates(date):
    assert meaning(date=date).startswith("2 records, for 2027-06-02.\n")


@pytest.mark.parametrize("action", examples("| Text |"))
def test_actions(action):
    assert meaning(action=action).endswith("MM01  Del        SPY\n")


@pytest.mark.parametrize("ratio", examples("A ratio is refused"))
def test_ratios(ratio):
    assert f"cell D3 is '{ratio}'" in error_of("arm", "check", saved(percent=ratio))


def test_row_with_a_comma_in_a_number():
    (row,) = examples("A number with a comma")
    Path("arm.csv").write_text(row)
    assert run("arm", "check", "arm.csv").stdout.endswith(" 1500% in 500 ms\n")


def test_values_that_show_a_decimal_comma():
    percent, *others = examples("With a decimal comma")
    for other in others:
        cells = {"date" if other.count(".") == 2 else "period": other}
        assert "could be a ratio" in error_of("arm", "check", saved(percent=percent, **cells))


def test_error():
    (shown,) = re.findall(r"```text\n(.*)\n```", PAGE)
    assert error_of("arm", "check", saved(period="550")) == shown
