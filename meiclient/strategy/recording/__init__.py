"""Recorded market data: reading it for a backtest, and saving it from a live run."""
