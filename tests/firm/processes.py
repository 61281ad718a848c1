"""Real processes of one firm, each with a `state_dir` of its own, on a simulator over loopback."""

import contextlib
import subprocess
import sys
from pathlib import Path

from meiclient.sim import Port, Settings, start_simulator
from tests.firm.servers import wait_until

EXAMPLES = Path(__file__).parents[2] / "examples"
CONFIG = """
mpids = ["MM01"]
state_dir = "state"
limits = {{max_quote_size = 100}}
journal = {{warn_free_mb = 0}}
firm = {{url = "{url}", name = "test", lease_ms = {lease_ms}}}
[[clouds]]
name = "1"
ports = [{{address = "{p.address}", username = "{p.username}", computer_id = "{p.computer_id}"}}]
"""


def start_python(stack, folder, arguments, until):
    """A process that has printed `until`, with its log in the folder. It ends with the stack."""
    log = folder / f"{len(list(folder.glob('*.log')))}.log"
    with log.open("w") as file:
        process = subprocess.Popen([sys.executable, *arguments], stdout=file, stderr=file)
    stack.callback(process.wait)
    stack.callback(process.kill)
    process.output = log.read_text
    wait_until(lambda: until in log.read_text() or process.poll() is not None, 60)
    assert until in log.read_text(), log.read_text()
    return process


class Site(contextlib.ExitStack):
    """No port purges on disconnect, so an empty book is some process's doing."""

    def __init__(self, folder, url, lease_ms):
        super().__init__()
        self.folder, self.url, self.lease_ms = folder, url, lease_ms
        ports = [Port(name, purge=False) for name in ("a", "b", "desk")]
        settings = Settings(arm=None, silence_ms=60_000)
        simulator = start_simulator(listing=600, ports=ports, settings=settings)
        self.sim = self.enter_context(simulator)

    def config(self, host, port=None, url=None):
        (found,) = (each for each in self.sim.config.clouds[0].ports if each.name == (port or host))
        (self.folder / host).mkdir(exist_ok=True)
        path = self.folder / host / "config.toml"
        path.write_text(CONFIG.format(url=url or self.url, lease_ms=self.lease_ms, p=found))
        return path

    def start(self, *arguments, until):
        return start_python(self, self.folder, arguments, until)

    def primary(self, **options):
        process = self.start(EXAMPLES / "primary.py", self.config("a", **options), until="Quoting")
        self.wait_for_book(10)
        return process

    def standby(self, port="b"):
        return self.start(EXAMPLES / "standby.py", self.config("b", port), until="Standing by")

    def command(self, *words, python=("-m", "meiclient")):
        command = [sys.executable, *python, *map(str, words)]
        return subprocess.run(command, capture_output=True, text=True, timeout=60)

    def book(self):
        return [each.size for each in self.sim.quotes().values()]

    def wait_for_book(self, size):
        wait_until(lambda: self.book() == [size, size] * bool(size))
