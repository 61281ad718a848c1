"""A hedger that fills on paper. Put your broker's client where `Paper` is.

meiclient run surface --sim --set hedge_above=500 --hedger examples/paper_hedger.py
"""

import time

from meiclient import Accounts, Hedge

PRICES = {"SPY": 600.0, "QQQ": 520.0}


class Paper:
    def fills_today(self) -> list[tuple[str, str, int, float]]:
        return []

    def market_order(self, client_id: str, symbol: str, shares: int) -> tuple[str, float] | None:
        """Blocks until it is filled. `None` is a rejection."""
        time.sleep(0.02)
        return (f"fill-of-{client_id}", PRICES[symbol]) if symbol in PRICES else None


class PaperHedger:
    def start(self, accounts: Accounts) -> None:
        """After a restart, the strategy must know of the stock that it has already."""
        self.broker = Paper()
        for fill_id, symbol, shares, price in self.broker.fills_today():
            accounts.book_stock(symbol, shares, price, id=fill_id)

    def hedge(self, order: Hedge) -> None:
        if filled := self.broker.market_order(order.id, order.underlying, order.shares):
            fill_id, price = filled
            order.fill(order.shares, price, id=fill_id)
        order.close()
