"""Promise 15 with real processes, signals and a real server. They run the examples."""

import signal
import time

import pytest

from tests.firm.processes import EXAMPLES, Site
from tests.firm.servers import SlowProxy, wait_until

slow = pytest.mark.slow
LEASE = 1.5
SPY_ON_IMPORTS = """
import socket, sys
from meiclient.cli.main import main
send = socket.socket.sendall
def sendall(sock, data, *more):
    if b"xk" in data and b"MM01" in data:
        print("redis was imported:", "redis" in sys.modules)
    return send(sock, data, *more)
socket.socket.sendall = sendall
main()
"""


@pytest.fixture
def site(firm_server, tmp_path):
    with Site(tmp_path, firm_server.url, int(LEASE * 1000)) as site:
        yield site


def stays(site, size, seconds=LEASE):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        assert site.book() == [size, size] * bool(size)
        time.sleep(0.02)


@pytest.mark.parametrize("port", ["b", pytest.param("a", marks=slow)], ids=["own", "same"])
def test_promise_15_standby_takes_over_after_kill_9(site, port):
    primary, standby = site.primary(), site.standby(port)
    assert ("on the same ports" in standby.output()) == (port == "a")
    stays(site, 10, 0.3)
    primary.kill()
    site.wait_for_book(20)


@slow
def test_promise_15_frozen_primary_wakes_and_leaves_the_standbys_book_alone(site):
    primary, _ = site.primary(), site.standby()
    primary.send_signal(signal.SIGSTOP)
    site.wait_for_book(20)
    primary.send_signal(signal.SIGCONT)
    assert primary.wait(20) == 0
    assert "SPY has gone to process" in primary.output()
    stays(site, 20, 0.3)


@slow
def test_run_standby_takes_over_from_a_primary_that_is_stopped(site):
    primary = site.primary()
    words = "run", EXAMPLES / "primary.py", "--standby", "--set", "size=30", "--config"
    standby = site.start("-m", "meiclient", *words, site.config("b"), until="Standing by")
    primary.send_signal(signal.SIGINT)
    site.wait_for_book(30)
    standby.terminate()
    assert (standby.wait(20), site.book()) == (0, [])


@slow
def test_promise_15_failover_and_an_empty_server_undo_no_kill(site, firm_server):
    primary, standby = site.primary(), site.standby()
    cancelled = site.command("cancel", site.config("desk"), "--all")
    assert (cancelled.returncode, "every host" in cancelled.stdout) == (0, True), cancelled
    wait_until(lambda: "on hold" in standby.output())
    primary.kill()
    firm_server.restart()
    wait_until(lambda: "Quoting\n" in standby.output())
    stays(site, 0, 0.5)
    assert firm_server.client().hkeys("test:holds") == [b"@all"]
    site.command("resume", site.config("desk"), "--all", "--reason", "test")
    site.wait_for_book(20)


@slow
@pytest.mark.parametrize("fault", ["frozen", "stopped", "slow"])
def test_outage_withdraws_keeps_the_port_and_clears_by_itself(site, firm_server, fault):
    with SlowProxy(firm_server.port) as proxy:
        primary = site.primary(url=proxy.url)
        begin, end = {
            "frozen": (firm_server.freeze, firm_server.thaw),
            "stopped": (firm_server.stop, firm_server.start),
            "slow": (lambda: setattr(proxy, "delay", 0.6), lambda: setattr(proxy, "delay", 0.01)),
        }[fault]
        begin()
        site.wait_for_book(0)
        stays(site, 0)
        end()
        site.wait_for_book(10)
    assert "is back" in primary.output()
    assert "went down" not in primary.output()
    assert "To quote again" not in primary.output()


@slow
def test_empty_restart_makes_no_second_owner(site, firm_server):
    _, standby = site.primary(), site.standby()
    firm_server.restart()
    time.sleep(2 * LEASE)
    assert (site.book(), "Quoting\n" in standby.output()) == ([10, 10], False)


def test_cancel_is_sent_before_redis_is_imported_and_fails_if_not_firm_wide(site, firm_server):
    firm_server.freeze()
    done = site.command("cancel", site.config("desk"), "SPY", python=["-c", SPY_ON_IMPORTS])
    assert "redis was imported: False" in done.stdout
    assert (done.returncode, "NOT firm-wide" in done.stderr) == (1, True)
    firm_server.thaw()
    site.command("status", site.config("desk"))
    assert firm_server.client().hkeys("test:holds") == [b"SPY"]


@pytest.mark.parametrize(
    ("firm", "status", "said"),
    [("", 0, "binds this host only"), ('firm = {url = "${UNSET}"}', 1, "[firm] cannot be read")],
)
def test_cancel_says_when_its_hold_binds_one_host(tmp_path, firm, status, said):
    with Site(tmp_path, "URL", 500) as site:
        path = site.config("desk")
        path.write_text(path.read_text().replace("firm = ", f"{firm}\n# "))
        done = site.command("cancel", path, "SPY")
    assert (done.returncode, said in done.stderr) == (status, True), done


@slow
def test_the_documented_acl_is_enough_and_the_password_is_written_nowhere(site, firm_server):
    page = (EXAMPLES.parent / "docs/explanation/firm.md").read_text().splitlines()
    rule = next(line for line in page if line.startswith("ACL SETUSER"))
    admin = firm_server.client()
    admin.execute_command(*rule.replace("prod", "test").replace("PASSWORD", "hunter2").split())
    site.url = firm_server.url.replace("//", "//meiclient:hunter2@").replace("/0", "/1")
    site.primary()
    desk, said = site.config("desk"), ""
    for words in (
        ["check", desk],
        ["limits", desk, "max_quote_size=50", "--reason", "test"],
        ["cancel", desk, "SPY"],
        ["resume", desk, "SPY", "--reason", "test"],
        ["status", desk],
        ["audit", desk],
    ):
        done = site.command(*words)
        assert done.returncode == 0, done
        said += done.stdout + done.stderr
    assert "reset" in done.stdout  # by the primary, on another host
    assert [each for each in admin.acl_log() if "client" not in each["object"]] == []
    files = [each for each in site.folder.rglob("*") if each.is_file() and each.suffix != ".toml"]
    assert b"hunter2" not in said.encode() + b"".join(each.read_bytes() for each in files)
