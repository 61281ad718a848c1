# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""The order in which one MPID's sides wait for each port. Every step takes constant time.

A port has a list of withdrawals, and a list of quotes from the oldest to the newest. A quote
that retreats is also in the list for its *rank*, which rises with the dollars at risk.
"""

from meiclient.engine.core.columns import INT32, column, grow


class Rank:
    NO_RETREAT = 0
    HIGHEST = 255  # of a retreat, and as much as a side's byte holds
    WITHDRAWAL = 256


# Named again here to become C integers.
HIGHEST = Rank.HIGHEST
WITHDRAWALS = Rank.WITHDRAWAL
LISTS = WITHDRAWALS + 1  # of each port: all its quotes, then each rank, then its withdrawals


def rank_of(at_risk: int) -> int:
    """For contracts times cents: exact up to 15, and from there in steps of at most an eighth."""
    rank = 1
    while at_risk > 15:
        at_risk >>= 1
        rank += 8
    return min(rank + at_risk, HIGHEST)


class SendQueues:
    """Circular lists, linked through one array in which a node has the two cells at its number.

    Each list has a node of its own, as its head. After those come two nodes for each side: one
    for the withdrawals or the quotes, and one for a rank.

    Attributes:
        length: How many sides wait for each port.
    """

    def __init__(self, ports: int) -> None:
        self.start = 2 * LISTS * ports
        self.links = column(INT32, self.start + 1)  # how far off the next is, and the previous
        self.length = column(INT32, ports + 1)
        self.highest = column(INT32, ports + 1)  # no higher rank has a side

    def reserve(self, sides: int) -> None:
        grow(self, "links", self.start + 4 * sides)

    def add(self, port: int, index: int, is_withdrawal: bool) -> None:
        self._append(port, WITHDRAWALS if is_withdrawal else 0, self.start + 4 * index)
        self.length[port] += 1

    def remove(self, port: int, index: int) -> None:
        self._unlink(self.start + 4 * index)
        self.length[port] -= 1

    def change_rank(self, port: int, index: int, old: int, rank: int) -> None:
        if old:
            self._unlink(self.start + 4 * index + 2)
        if rank:
            self._append(port, rank, self.start + 4 * index + 2)
            self.highest[port] = max(self.highest[port], rank)

    def first(self, port: int, by_age: bool) -> int:
        """The index of the side that is to leave next, or -1. `by_age` overlooks the ranks."""
        lists, rank = 2 * LISTS * port, WITHDRAWALS
        if not self.links[lists + 2 * rank]:
            rank = self.highest[port]
            while rank and not self.links[lists + 2 * rank]:
                rank -= 1
            self.highest[port] = rank
            rank = 0 if by_age else rank
        step = self.links[lists + 2 * rank]
        return (lists + 2 * rank + step - self.start) >> 2 if step else -1

    def _append(self, port: int, which: int, node: int) -> None:
        head = 2 * (LISTS * port + which)
        last = head + self.links[head + 1]
        self.links[last], self.links[node + 1] = node - last, last - node
        self.links[node], self.links[head + 1] = head - node, node - head

    def _unlink(self, node: int) -> None:
        ahead, behind = node + self.links[node + 1], node + self.links[node]
        self.links[ahead], self.links[behind + 1] = behind - ahead, ahead - behind
