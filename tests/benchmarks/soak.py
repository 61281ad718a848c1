"""Quote the simulator flat out, through fills and reconnects, and watch this process's memory.

    python -m tests.benchmarks.soak [SECONDS]

The simulator is in another process. Executions are kept for the day, so each adds a little.
"""

import itertools
import logging
import multiprocessing
import resource
import sys
import time
from pathlib import Path

import attrs
import trio

import meiclient
from meiclient.sim import Settings, start_simulator

DROP_EVERY = 5  # seconds


def serve(pipe):
    with start_simulator(full_ports=2, priority_ports=1, settings=Settings(arm=None)) as sim:
        sim.set_customer_flow(20)
        pipe.send(sim.config)
        for port in itertools.cycle(["full1", "full2", "priority1", None]):
            if pipe.poll(DROP_EVERY):
                break
            sim.drop(port)
        sim.set_customer_flow(0)
        pipe.recv()
        pipe.send(sim.positions())
        pipe.recv()


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


async def soak(pipe, seconds):
    journal = meiclient.JournalConfig(warn_free_mb=0)
    async with meiclient.open_session(attrs.evolve(pipe.recv(), journal=journal)) as session:
        chain, start, marks = session.series.chain(), time.monotonic(), 0
        print("| Seconds | Quotes | Fills | Disconnects | Resident MB |\n" + "| --- " * 5 + "|")
        for turn in itertools.count():
            bid = 1 + turn % 2 / 10
            if session.quote_many(chain, bid=bid, bid_size=10, ask=bid + 1, ask_size=10):
                await trio.sleep(0.1)
                if all(port.up for port in session.statistics().ports):
                    session.reset_protection(session.underlyings)
            await session.flush()
            if (elapsed := time.monotonic() - start) >= (marks + 1) * seconds / 5:
                marks, now = marks + 1, session.statistics()
                drops = sum(port.disconnects for port in now.ports)
                counts = f"{now.quotes_sent:,} | {now.executions:,} | {drops}"
                print(f"| {elapsed:.0f} | {counts} | {resident_mb():.1f} |", flush=True)
                if marks == 5:
                    break
        pipe.send("stop")
        theirs = await trio.to_thread.run_sync(pipe.recv)
        await trio.sleep(2)
        ours = {series.symbol: net for series, net in session.positions.items()}
        assert ours == {symbol: net for symbol, net in theirs.items() if net}
        print("Positions equal the exchange's.")


def main():
    logging.getLogger("meiclient").setLevel(logging.ERROR)
    pipe, other_end = multiprocessing.Pipe()
    simulator = multiprocessing.Process(target=serve, args=(other_end,))
    simulator.start()
    try:
        trio.run(soak, pipe, float(sys.argv[1]) if sys.argv[1:] else 300)
    finally:
        pipe.send("done")
        simulator.join(10)
        simulator.kill()


if __name__ == "__main__":
    main()
