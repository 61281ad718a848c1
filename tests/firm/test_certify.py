import attrs
import pytest

import meiclient
from meiclient.sim import Port
from tests.host.hosts import on_port
from tests.ops.certify.rig import outcomes, run, simulator
from tests.ops.certify.test_safety import sides_sent


@pytest.mark.parametrize("is_owned", [False, True])
async def test_certify_quotes_only_what_no_other_process_owns(firm_server, is_owned):
    firm = firm_server.config(lease_ms=1000)
    async with simulator(ports=[Port("full1"), Port("other")]) as sim:
        config = attrs.evolve(on_port(sim.config, "other"), firm=firm)
        async with meiclient.open_session(config) as other:
            await other.take_over("SPY" if is_owned else "QQQ")
            clouds = on_port(sim.config, "full1").clouds
            report = await run(sim, "ioc", "full-block", firm=firm, clouds=clouds)
        sent = {type(each).__name__ for each in sim.requests("full1")}
        quotes = sides_sent(sim)
    if is_owned:
        assert "SPY for MM01 is owned by process" in report.stopped
        assert not sent & {"MassLiquidityCancel", "EQuote", "LiquidityProtectionReset"}
        assert quotes == []
    else:
        assert (report.stopped, outcomes(report)["full-block"]) == ("", "passed")
