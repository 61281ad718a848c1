"""Codes of SesM."""

from meiclient.wire.codes.base import Code, Status


class LoginStatus(Status):
    """The answer to a login."""

    ACCEPTED = " ", "logged in"
    BAD_CREDENTIALS = "X", "the username or computer ID is wrong for this port"
    NO_SUCH_SESSION = "S", "the session asked for is not available"
    BAD_SEQUENCE = "N", "the sequence number asked for does not exist"
    BAD_SESM_VERSION = "I", "the port does not speak that version of SesM"
    BAD_APPLICATION_PROTOCOL = "A", "the port does not speak that application protocol"
    ALREADY_LOGGED_IN = "L", "another connection is logged in with these credentials"


class CloseReason(Code):
    """Why either end closes the connection."""

    ORDERLY = " ", "an orderly close"
    BAD_PACKET = "B", "the other end sent a bad packet"
    LOGIN_TIMEOUT = "L", "no login came in time"
    APPLICATION = "A", "the application closed the connection"
