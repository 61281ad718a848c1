"""How long `meiclient cancel` takes from process start to its request reaching the exchange.

The target is at most twice `python -c "import trio"`. Both run with cached bytecode, as after an
install, and take turns, so that a busy spell on the machine slows both.

    python tests/benchmarks/startup.py [RUNS]
"""

import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from meiclient.sim import Exchange
from meiclient.sim.config_writer import write_config
from meiclient.wire import mei

TARGET = 2.0
PORT = "1/full1"


def time_trio(env: dict[str, str]) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import trio"], env=env, check=True)
    return time.perf_counter() - start


def time_cancel(env: dict[str, str], folder: Path) -> float:
    """The clock stops when the exchange has the request."""
    exchange, config = Exchange(listing=6, log_requests=1), folder / "startup.toml"
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        addresses = {PORT: f"127.0.0.1:{listener.getsockname()[1]}"}
        write_config(exchange.make_config(folder, addresses), config)
        command = [sys.executable, "-m", "meiclient", "cancel", str(config), "SPY"]
        start, arrived = time.perf_counter(), None
        process = subprocess.Popen(command, env=env, stdout=subprocess.DEVNULL)
        with process, listener.accept()[0] as sock:
            connection = exchange.connect(PORT, now=0)
            while not connection.closed and (data := sock.recv(4096)):
                now = time.perf_counter()
                connection.feed(data, now=0)
                if any(isinstance(r, mei.MassLiquidityCancel) for r in exchange.requests(PORT)):
                    arrived = arrived or now
                sock.sendall(connection.take())
    if process.returncode or arrived is None:
        raise SystemExit("The cancel failed.")
    return arrived - start


def main(runs: int = 20) -> None:
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        pairs = [(time_trio(env), time_cancel(env, Path(folder))) for _ in range(runs + 1)]
    trio, cancel = zip(*pairs[1:], strict=True)  # the first run fills the cache
    for name, times in ("import trio", trio), ("cancel on the wire", cancel):
        best, median = min(times) * 1000, statistics.median(times) * 1000
        print(f"{name:<20}best {best:4.0f} ms   median {median:4.0f} ms")
    print(f"Ratio of the bests: {min(cancel) / min(trio):.2f} (target: at most {TARGET:g})")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
