"""The ways to run a session: on trio, on a thread, or for a few seconds with neither."""
