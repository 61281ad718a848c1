"""What the exchange lists, and its status."""
