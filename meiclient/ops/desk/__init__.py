"""The desk's verbs. They need no port, and all but `reset` work with no session running."""
