"""Strategies, and running one live or in a backtest. See docs/reference/strategies.md."""
