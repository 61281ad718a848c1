"""Take liquidity with an IOC eQuote, and answer an auction with an AOC."""

import trio

import meiclient
from meiclient.sim import open_simulator


async def main() -> None:
    async with open_simulator() as sim, meiclient.open_session(sim.config) as session:
        call = session.series.find("SPY", "2027-01-15", "C", 600)

        sim.place_order(call, "ask", "4.15", 4)
        ioc = session.equote(call, "bid", "4.15", 10, "ioc")
        state = await ioc.finished()  # the 6 that found no seller are cancelled
        print(state.value, ioc.fills[0])

        # In production, a feed announces the auction and its Event ID.
        event_id = sim.start_auction(call, "bid", "4.20", 5, duration_ms=60_000)
        response = session.equote(call, "ask", "4.19", 5, "aoc", event_id, tag="my auction")
        await response  # raises Refused, Rejected, NotSent or OutcomeUnknown
        await response.replace("4.18", 5)
        sim.end_auction(event_id)
        state = await response.finished()
        print(state.value, response.fills[0], response.fills[0].tag)


trio.run(main)
