"""The fault test's pegs: what each may still send, worked out from the calls and the wire alone."""

import math

import attrs

from meiclient import QuoteStatus, Side

SPOT, MAX_MOVE = 30, 0.25


@attrs.define
class Peg:
    cents: int  # at `SPOT`
    delta: float
    left: int
    max_age: int
    is_over: bool = False


class PegModel:
    """`pegs` is by MPID, series and side."""

    def __init__(self, expect):
        self.expect = expect
        self.pegs = {}
        self.spots = {}  # by underlying: the price, and when it was given
        self.sent = {}  # by cloud, Client Message ID and index

    def cents(self, key):
        """The price that it should have now, or `None`."""
        peg, move = self.pegs[key], self.spots.get(key[1].underlying, (SPOT, 0))[0] - SPOT
        if not abs(move) <= MAX_MOVE:
            return None
        cents = round(peg.cents + 100 * peg.delta * move, 6)
        return math.floor(cents) if key[2] is Side.BID else math.ceil(cents)

    def on_quote(self, key, ref, quote):
        peg = self.sent[ref] = self.pegs[key]
        self.expect(not peg.is_over, f"{quote} was sent for {key}, whose peg had ended")
        self.expect(quote.price // 100 == self.cents(key), f"{quote} is off its peg, {peg}")
        self.expect(quote.size <= peg.left, f"{quote} refills {peg}")

    def on_fill(self, ref, size):
        if peg := self.sent.get(ref):
            peg.left -= size

    def on_answer(self, cloud, answer):
        for index, result in enumerate(answer.results):
            peg = self.sent.get((cloud, answer.client_message_id, index))
            if peg and result.status is not QuoteStatus.ACCEPTED:
                peg.is_over = True

    def audit(self, key, theirs, now):
        """With nothing in the pipes, a peg rests where it should, and is no larger."""
        peg = self.pegs.get(key)
        self.expect(peg and not peg.is_over, f"{key} is still pegged")
        if peg and theirs:
            _, given = self.spots.get(key[1].underlying, (SPOT, now))
            self.expect(now - given <= peg.max_age, f"{theirs} rests on an old spot")
            self.expect(theirs.price * 100 == self.cents(key), f"{theirs} is off {peg}")
            self.expect(theirs.size <= peg.left, f"{theirs} is more than is left of {peg}")
