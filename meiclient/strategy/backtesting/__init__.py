"""The real engine against the simulated market, in virtual time. See docs/guides/backtesting.md."""
