"""The systemd unit and the alert rules, by their own tools where those are installed."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from meiclient.cli.main import main

EXAMPLES = Path(__file__).parents[1] / "examples"
UNIT = (EXAMPLES / "meiclient.service").read_text()
PROGRAM = "/opt/meiclient/bin/meiclient"


def tool(name, *words):
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    result = subprocess.run([name, *words], capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def test_systemd_has_nothing_to_say_of_the_unit(tmp_path):
    (unit := tmp_path / "meiclient.service").write_text(UNIT.replace(PROGRAM, sys.executable))
    # It exits 0 for a misspelt key, with a warning that names the unit.
    assert "meiclient.service" not in tool("systemd-analyze", "verify", unit)


def test_the_units_commands_parse(monkeypatch):
    monkeypatch.setenv("MEICLIENT_CONFIG", "prod.toml")
    lines = re.findall(rf"{PROGRAM} ([^'\n]*)", UNIT.replace("\\\n", ""))
    assert len(lines) == 2
    for name, *words in map(shlex.split, lines):
        main.get_command(None, name).make_context(name, words)


def test_promtool_takes_the_rules():
    assert "SUCCESS" in tool("promtool", "check", "rules", EXAMPLES / "alerts.yml")


def test_an_arm_trip_pages_after_a_minute_and_a_halt_does_not(tmp_path):
    series = [
        {"series": f'meiclient_protections{{cause="{cause}"}}', "values": "2 2 2"}
        for cause in ("arm", "halt")
    ]
    page = {
        "exp_labels": {"cause": "arm", "severity": "page"},
        "exp_annotations": {"summary": "2 under protection (arm). See `meiclient reset`."},
    }
    checks = [
        {"alertname": "MeiclientProtectionEngaged", "eval_time": time, "exp_alerts": alerts}
        for time, alerts in [("30s", []), ("2m", [page])]
    ]
    case = {"interval": "1m", "input_series": series, "alert_rule_test": checks}
    suite = {"rule_files": [str(EXAMPLES / "alerts.yml")], "tests": [case]}
    (tmp_path / "suite.yml").write_text(json.dumps(suite))
    assert "SUCCESS" in tool("promtool", "test", "rules", tmp_path / "suite.yml")
