"""ARM settings in bulk: reading a sheet of them, and applying it."""
