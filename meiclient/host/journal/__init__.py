"""The journal: all that a session sent, received and decided, as pcapng files."""
