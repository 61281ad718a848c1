"""What can be wrong with a message."""


class WireError(ValueError):
    """Bytes are not the message they claim to be, or a value does not fit its field."""


class Unusable(ValueError):
    """A message from the exchange makes no sense to its reader, who reports it and skips it."""
