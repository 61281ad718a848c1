"""The protections that take a firm's liquidity down, and their settings."""
