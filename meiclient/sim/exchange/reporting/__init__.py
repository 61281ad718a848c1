"""What the exchange tells the firm and the feeds."""
