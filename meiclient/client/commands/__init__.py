"""The session's commands: each checks its arguments, and hands them to the engine."""
