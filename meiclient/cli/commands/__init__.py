"""One module per subcommand, named for it, with the click command as `command`."""
