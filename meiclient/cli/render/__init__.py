"""Data as text and tables."""
