"""Quote one series, and watch a customer trade with it."""

import trio

import meiclient
from meiclient.sim import open_simulator


async def main() -> None:
    # In production, pass the path of a TOML file in place of sim.config.
    async with open_simulator() as sim, meiclient.open_session(sim.config) as session:
        call = session.series.find("SPY", "2027-01-15", "C", 600)
        fills = session.events(meiclient.Execution)
        session.quote(call, bid=("4.10", 10), ask=("4.20", 10))
        await session.flush()
        sim.buy(call, 3)
        print(await fills.receive(), session.positions[call])


trio.run(main)
