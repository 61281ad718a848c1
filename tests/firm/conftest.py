import contextlib

import attrs
import pytest
from click.testing import CliRunner

import meiclient
from meiclient.cli.main import main
from meiclient.model.config import SessionConfig
from meiclient.sim import Listing, Port, Underlying, start_simulator
from meiclient.sim.config_writer import write_config

CALL = "SPY   270115C00600000"


class Site:
    """A simulator and a server. Hosts "a" and "b" each have a port, a `state_dir` and an MPID."""

    def __init__(self, sim, server, folder, stack):
        self.sim, self.server, self.folder, self.stack = sim, server, folder, stack
        self.firm = {"lease_ms": 2000}

    def config(self, host, mpid=None, drop=False, **changes):
        (cloud,) = self.sim.config.clouds
        port = cloud.ports[host == "b"]
        return attrs.evolve(
            self.sim.config,
            **{
                "mpids": [mpid or ("MM02" if host == "b" else "MM01")],
                "clouds": [attrs.evolve(cloud, ports=[port])],
                "drops": self.sim.config.drops if drop else (),
                "state_dir": self.folder / host,
                "session": SessionConfig(silence_ms=60_000, request_timeout_ms=20_000),
                "limits": meiclient.Limits(max_quote_size=100, dead_man_ms="none"),
                "firm": self.server.config(**self.firm),
                **changes,
            },
        )

    def open(self, host, **options):
        return self.stack.enter_context(meiclient.connect(self.config(host, **options)))

    def sell(self, session, size):
        """Have a session's own quote trade."""
        count = len(session.executions)
        session.quote(session.series[CALL], ask=("4.20", 10))
        assert session.flush().result(20).accepted == 1
        assert self.sim.buy(CALL, size) == size
        session.withdraw(session.series[CALL])
        session.flush().result(20)
        return session.executions[count]

    def file(self, host="desk"):
        path = self.folder / f"{host}.toml"
        path.unlink(missing_ok=True)
        write_config(attrs.evolve(self.config(host), firm=None), path)
        lines = [line for line in path.read_text().splitlines() if not line.startswith("state_dir")]
        firm = f'[firm]\nurl = "{self.server.url}"\nname = "test"\nlease_ms = 500'
        path.write_text("\n".join([f'state_dir = "{host}"', *lines, firm]))
        return str(path)

    def desk(self, verb, *words):
        """Run a command on a third host."""
        result = CliRunner().invoke(main, [verb, self.file(), *words], catch_exceptions=False)
        return result.exit_code, result.output


@pytest.fixture
def site(firm_server, tmp_path):
    options = {
        "listing": Listing([Underlying("SPY", spot=600, volatility=0.2)], [CALL]),
        "ports": [Port(name, group=name, purge=False) for name in "ab"],
        "mpids": ["MM01", "MM02", "FIX1"],
        "drops": 1,
    }
    with start_simulator(**options) as sim, contextlib.ExitStack() as stack:
        sim.configure(silence_ms=60_000)
        yield Site(sim, firm_server, tmp_path, stack)
