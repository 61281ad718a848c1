"""What the exchange does with each MEI request."""
