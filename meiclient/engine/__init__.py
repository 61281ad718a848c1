"""Every decision, and no I/O: bytes and the time go in, bytes and events come out."""
