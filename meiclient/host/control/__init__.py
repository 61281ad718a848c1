"""The control socket, by which an operator's commands reach a running session."""
