"""Prices, times, symbols and columns: how each is read from a user, and shown."""
