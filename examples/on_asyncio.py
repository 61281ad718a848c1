"""The same session inside an asyncio program, with events by `async for` and `match`."""

import asyncio

import meiclient
from meiclient.sim import start_simulator


async def main() -> None:
    with start_simulator() as sim:
        async with meiclient.aio.open_session(sim.config, handle_sigterm=True) as session:
            call = session.series.find("SPY", "2027-01-15", "C", 600)
            events = session.events()
            session.quote(call, bid=("4.10", 10), ask=("4.20", 10))
            await session.flush()

            sim.buy(call, 3)
            sim.trip_arm("SPY")
            async for event in events:
                match event:
                    case meiclient.Execution():
                        print(event)
                    case meiclient.ProtectionTriggered(underlying=underlying, reason=reason):
                        print(f"{underlying} was pulled by {reason.name}")
                        await session.reset_protection(underlying)  # never done for you
                        break
            print("Quotable again:", session.underlyings["SPY"].why_not() is None)


asyncio.run(main())
