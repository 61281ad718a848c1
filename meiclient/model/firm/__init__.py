"""What a firm's processes tell each other of the day's trading, and what it adds up to."""
