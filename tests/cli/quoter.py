"""A program that keeps quoting SPY and QQQ. The tests run it as a process of its own."""

import sys

import trio

import meiclient


async def main() -> None:
    async with meiclient.open_session(sys.argv[1], handle_sigterm=True) as session:
        for underlying in session.underlyings:
            session.take_over(underlying)
        while True:
            for series in session.series:
                session.quote(series, bid=("4.10", 10), ask=("4.20", 10))
            await trio.sleep(0.02)


if __name__ == "__main__":
    trio.run(main)
