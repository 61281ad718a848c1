"""What a quote's status byte means for the table."""

from meiclient.wire.codes import QuoteStatus


class Meaning:
    UNKNOWN = 0  # it may or may not rest
    ACCEPTED = 1
    TEST = 2
    REJECTED = 3
    NOTHING_RESTS = 4  # a rejection, but one that gives a withdrawal what it wanted


_SPECIAL = {
    QuoteStatus.ACCEPTED: Meaning.ACCEPTED,
    QuoteStatus.TEST: Meaning.TEST,
    QuoteStatus.UNDER_PROTECTION: Meaning.NOTHING_RESTS,
    QuoteStatus.SINGLE_SIDE_PROTECTION: Meaning.NOTHING_RESTS,
    QuoteStatus.INVALID_PRODUCT: Meaning.NOTHING_RESTS,
    QuoteStatus.CLOSED: Meaning.NOTHING_RESTS,
}

MEANINGS = bytes(
    _SPECIAL.get(status, Meaning.REJECTED) if status.known else Meaning.UNKNOWN
    for status in map(QuoteStatus.from_byte, range(256))
)
