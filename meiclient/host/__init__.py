"""The client's I/O: sockets and timers on trio, the thread, `state_dir` and the journal."""
