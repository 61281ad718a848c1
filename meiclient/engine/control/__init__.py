"""What takes liquidity down, and what lets it back."""
