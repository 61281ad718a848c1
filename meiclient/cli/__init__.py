"""The `meiclient` command."""
