"""A hedger that restarts, and misses no fill and hedges none twice.

A cursor is per address. To survive a failover too, remember each (cloud, execution_id) as well.
"""

import trio

import meiclient
from meiclient.sim import open_simulator


async def main() -> None:
    cursor = None  # in production, store it in the same transaction as the hedge
    async with open_simulator() as sim:
        async with meiclient.open_session(sim.config) as session:
            call = session.series.find("SPY", "2027-01-15", "C", 600)
            session.quote(call, ask=("4.20", 10))
            await session.flush()
            sim.buy(call, 1)
            sim.buy(call, 2)

            fill = await session.executions.stream(after=cursor).receive()
            print("First run hedges", fill)
            cursor = fill.cursor  # and it stops before it has read the second

        async with meiclient.open_session(sim.config) as session:
            fills = session.executions.stream(after=cursor)
            session.close()  # so that the loop ends. A real hedger stays, for the live fills.
            async for fill in fills:
                print("Second run hedges", fill)
                cursor = fill.cursor


trio.run(main)
