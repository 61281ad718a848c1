"""What the desk can set on running strategies, and how each kind of record is edited."""
