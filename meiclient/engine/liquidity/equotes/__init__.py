"""Simple and complex eQuotes."""
