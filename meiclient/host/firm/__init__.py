"""The Redis or Valkey server that a firm's hosts share. See docs/explanation/firm.md."""
