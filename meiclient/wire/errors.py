"""The one error of this layer."""


class WireError(ValueError):
    """Bytes are not the message they claim to be, or a value does not fit its field."""
