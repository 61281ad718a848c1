"""A firm's primary: `python primary.py CONFIG`. The config has a [firm], and the standby's too."""

import sys

import trio

import meiclient
from meiclient import Event, FirmOutage, LeaseLost, Strategy


class OneSeries(Strategy):
    underlyings: tuple[str, ...] = ("SPY",)
    interval: float = 0.05
    size: int = 10

    def on_start(self) -> None:
        self.call = self.session.series["SPY   270115C00600000"]
        print("Quoting", flush=True)

    def on_timer(self) -> None:
        # In an outage, or once a standby has taken over, this says why not.
        if self.session.underlyings["SPY"].why_not() is None:
            self.session.quote(self.call, bid=("4.10", self.size), ask=("4.20", self.size))

    def on_event(self, event: Event) -> None:
        if isinstance(event, FirmOutage):
            print(event.text, flush=True)
        elif isinstance(event, LeaseLost):
            print(f"{event.underlying} has gone to {event.owner}", flush=True)
            self.session.close()


async def main(config: str) -> None:
    await meiclient.run_strategy(OneSeries(), config, take_over=True)


if __name__ == "__main__":
    trio.run(main, sys.argv[1])
