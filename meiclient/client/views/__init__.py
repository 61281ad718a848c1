"""The session's views of its state."""
