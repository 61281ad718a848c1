"""Blocking code: a pricing thread for each underlying, and fills by iterator."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import meiclient
from meiclient.sim import start_simulator


def quote(session: meiclient.Session, underlying: str) -> str:
    """Any thread may use the session, with no lock of its own."""
    session.take_over(underlying).result(timeout=10)
    chain = session.series.chain(underlying)
    refused = session.quote_many(chain, bid=1.00, bid_size=10, ask=1.20, ask_size=10)
    return f"{underlying}: {len(chain) - len(refused)} series quoted"


def main() -> None:
    with start_simulator() as sim, meiclient.connect(sim.config, handle_sigterm=True) as session:
        fills = session.events(meiclient.Execution)
        with ThreadPoolExecutor() as pool:
            print(*pool.map(partial(quote, session), ["SPY", "QQQ", "IWM"]), sep="\n")
        print(session.flush().result(timeout=10).accepted, "sides accepted")

        sim.sell(session.series.find("SPY", "2027-01-15", "P", 600), 2)
        print(fills.get(timeout=10))


main()
