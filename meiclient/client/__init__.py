"""The one `Session`, its requests, streams and views. It does no I/O: a host does."""
