"""A parameter sweep on a process pool. Dask's `client.map` and Ray take `trial` as it is."""

import sys
from concurrent.futures import ProcessPoolExecutor
from decimal import Decimal
from itertools import product
from statistics import mean

import meiclient
from meiclient.sim import Scenario
from meiclient.strategies.surface import Surface

EDGES, SEEDS = (0.5, 1.5, 4.0), (1, 2)


def trial(spot_edge: float, seed: int, seconds: float) -> meiclient.BacktestResult:
    return meiclient.backtest(
        Surface(spot_edge=spot_edge),
        seed=seed,
        seconds=seconds,
        scenario=Scenario(listing=120),
        reentry=meiclient.Reentry(after=("arm",), max_count=100),
        fees=meiclient.Fees(quote=Decimal("0.25")),
    )


def main(seconds: float) -> None:
    with ProcessPoolExecutor(max_workers=2) as pool:
        runs = {key: pool.submit(trial, *key, seconds) for key in product(EDGES, SEEDS)}
    for edge in EDGES:
        results = [runs[edge, seed].result() for seed in SEEDS]
        profit, fills = mean(r.profit.total for r in results), mean(r.fills for r in results)
        print(f"spot_edge {edge}: {fills:6.1f} fills, profit {profit:9,.2f}")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 10)
