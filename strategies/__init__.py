"""Ready-made strategies, written on the public API alone."""
