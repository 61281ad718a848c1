"""What `run`, `backtest` and `demo` share."""
