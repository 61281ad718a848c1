"""Strategies, and the two ways to run one: live, and in a backtest. See docs/strategies.md."""
