"""Quote every SPY series from arrays, and requote as the stock moves."""

import numpy as np
import trio

import meiclient
from meiclient.sim import open_simulator


async def main() -> None:
    async with open_simulator() as sim, meiclient.open_session(sim.config) as session:
        chain = session.series.chain("SPY")
        for spot in 600.00, 600.00, 600.50:
            # Your pricer goes here. This one is intrinsic value and five dollars.
            value = np.maximum(np.where(chain.is_call, 1, -1) * (spot - chain.strike), 0) + 5
            refused = session.quote_many(
                chain, bid=value - 0.05, bid_size=10, ask=value + 0.05, ask_size=10
            )
            report = await session.flush()  # only the sides that changed were sent
            print(f"SPY at {spot:.2f}: {report.accepted} sides accepted, {len(refused)} refused")

        session.withdraw(chain[~chain.is_call])
        await session.flush()
        print(f"{np.count_nonzero(session.quotes[chain].bid_size)} of {len(chain)} bids rest")


trio.run(main)
