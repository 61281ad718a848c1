"""The state that says no to new liquidity. It sends nothing."""
