# cython: language_level=3, annotation_typing=False
"""The state that the quote loops work on. Compiled, each of these is a C struct."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from meiclient.model.refusals import Obstacle

EPOCHS = 256  # as many as a side's byte holds


class Side:
    """One MPID's bid or ask on one series. `index` is its number, and `group` its underlying's."""

    def __init__(self, index: int, group: int) -> None:
        self.index = index
        self.group = group

        # The wish. A size of 0 is a withdrawal.
        self.want_price = self.want_size = 0
        self.want_post_only = 0
        self.pending = 0  # it has yet to be sent
        self.by_user = 0  # not a withdrawal that the session decided on
        self.stepped = 0  # the old quote was withdrawn to make room for it
        self.epoch = 0

        # Its queue and its neighbours there, or -1. A wish that is in no queue is parked.
        self.queue = self.ahead = self.behind = -1
        self.lane = 0  # the same for both sides

        # The newest quote sent, and the count and size of all that are unanswered.
        self.sent_price = self.sent_size = self.sent_ref = 0
        self.sent_post_only = 0
        self.traded = 0
        self.flying = self.flying_size = 0

        # What rests. In doubt, the size is the most that could.
        self.rest_price = self.rest_size = self.rest_ref = self.rest_lane = 0
        self.rest_time = 0  # when it was acknowledged. 0: never.
        self.reach = 0  # the keenest price resting or in flight; negated for an ask
        self.doubt = 0
        self.cut = 0  # updates lost with their connection, which may yet arrive
        self.owed = 0  # a withdrawal to repeat when it can be relied on
        self.blocked = 0  # by single side protection


class Group:
    """One MPID's state on one underlying."""

    def __init__(self) -> None:
        self.sides: list[Side] = []  # those that have ever been used
        # With neither of these set, what stands in its way has yet to be asked.
        self.open = False
        self.obstacle: Obstacle | None = None
        self.held = False  # wishes wait for a reset's answer
        self.suspect = False  # protection is engaged, so an acceptance is a surprise
        self.purged_at = 0  # quotes acknowledged up to this time are gone
        self.flying = 0  # new liquidity only
        self.touched = 0  # when its owner last quoted it
        self.quoted = False  # liquidity has been sent since the last confirmed cancel

    def forget(self) -> None:
        self.open, self.obstacle = False, None


class Queue:
    """The ends of a doubly linked list of sides."""

    def __init__(self) -> None:
        self.first = self.last = -1


class Entry:
    """One quote of a block in flight."""

    def __init__(self) -> None:
        self.side = Side(-1, -1)
        self.price = self.size = 0
        self.left = 0  # a fill can come before the answer
        self.dead = False  # and so can a cancel
        self.by_user = 0
        self.epoch = 0


class Block:
    def __init__(self, capacity: int) -> None:
        self.message_id = 0
        self.length = 0
        self.in_doubt = False  # what the exchange accepts of it may be purged with no notice
        self.entries = [Entry() for _ in range(capacity)]


class Tally:
    """Counts for `flush`. An epoch holds what was wanted between two calls of it."""

    def __init__(self) -> None:
        self.epoch = 0
        self.unsettled = [0 for _ in range(EPOCHS)]
        self.accepted = self.test = self.unknown = self.discarded = 0
        self.blocks = self.quotes = 0

    def is_settled(self, epoch: int) -> bool:
        return self.unsettled[epoch] == 0
