"""What we have at the exchange: quotes and eQuotes, and their fills."""
