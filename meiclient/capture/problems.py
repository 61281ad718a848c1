"""What stops the reader, and what it only steps over."""

import enum

from meiclient.model.errors import MeiError


class CaptureError(MeiError, ValueError):
    """A file is not a capture, is beyond a limit, or is too damaged to find its next record."""


class Skip(enum.Enum):
    """Why something was not decoded. Each value names the things that are counted."""

    CUT_OFF = "files that end inside a record"
    MISSING = "TCP bytes missing from the capture"
    LATE = "TCP bytes that came after later ones had been read"
    PARTIAL = "TCP bytes of SesM packets that were not captured whole"
    SNAPPED = "frames cut short by the capture's snap length"
    MALFORMED = "malformed messages"
    BAD_FRAME = "frames with damaged headers"
    FRAGMENT = "IP fragments"
    LINK_TYPE = "frames of an unsupported link type"
    WRAPPED = "frames in a tunnel or under a header that is not read"
    NOT_TCP_OR_UDP = "frames that are neither TCP nor UDP"
    REPEATED = "TCP bytes that were repeated"
    NOT_SESM = "TCP bytes that are not SesM"
    OTHER_PROTOCOL = "SesM messages of another application protocol"
    NO_FEED = "UDP datagrams, since no feed was named"
    NOT_MACH = "UDP datagrams that are not MACH"

    @property
    def is_loss(self) -> bool:
        """Whether messages of a SesM session may have been lost this way."""
        return self.name in {
            "CUT_OFF",
            "MISSING",
            "LATE",
            "PARTIAL",
            "SNAPPED",
            "MALFORMED",
            "BAD_FRAME",
            "FRAGMENT",
            "LINK_TYPE",
            "WRAPPED",
        }
