"""The parts of `meiclient repl`."""
