"""An operator's kill or resume, as it is stored and as it is told to sessions."""

import datetime
import os
from collections.abc import Collection, Iterable, Mapping
from typing import Self

from meiclient.engine.front.basics import HoldRecord
from meiclient.host.control.client import Json
from meiclient.model.errors import InvalidArgument
from meiclient.model.reports import CancelResult
from meiclient.model.states import Hold
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import parse_underlying
from meiclient.model.values.times import EXCHANGE_ZONE
from meiclient.wire.codes import CancelStatus

MOST_UNDERLYINGS = 5000
_LONGEST_REASON = 1000


class HoldCommand:
    """What to hold or to lift, and why. Among `underlyings`, `None` is everything.

    A session hears of it twice, from its socket and from the disk. Both give the records the same
    IDs, so it acts once.
    """

    def __init__(self, underlyings: Iterable[object], reason: object) -> None:
        self.underlyings = list(
            dict.fromkeys(None if each is None else parse_underlying(each) for each in underlyings)
        )
        if not 0 < len(self.underlyings) <= MOST_UNDERLYINGS:
            raise InvalidArgument(f"Name 1 to {MOST_UNDERLYINGS:,} underlyings.")
        if not isinstance(reason, str) or not reason.strip():
            raise InvalidArgument(f"Give a reason, for the record, in place of {brief(reason)}.")
        self.reason = reason[:_LONGEST_REASON]
        self.id = os.urandom(8).hex()
        self.time = datetime.datetime.now(EXCHANGE_ZONE)

    @classmethod
    def from_request(cls, request: Json) -> Self:
        underlyings = request.get("underlyings")
        if not isinstance(underlyings, list):
            raise InvalidArgument('underlyings must be a list: ["SPY"], or [null] for everything.')
        command = cls(underlyings, request.get("reason"))
        if "stored" in request:
            try:
                command.id = str(request["stored"]["id"])
                time = datetime.datetime.fromisoformat(request["stored"]["time"])
                command.time = time.astimezone(EXCHANGE_ZONE)
            except (KeyError, TypeError, ValueError, OverflowError):
                raise InvalidArgument("stored must have an id and an ISO time.") from None
        return command

    def as_request(self) -> Json:
        """For a caller that stores the records itself."""
        stored = {"id": self.id, "time": self.time.isoformat()}
        return {"underlyings": self.underlyings, "reason": self.reason, "stored": stored}

    def holds(self) -> list[HoldRecord]:
        return [self._record(each, ()) for each in self.underlyings]

    def lifts(self, held: Mapping[str | None, Collection[str]]) -> list[HoldRecord]:
        """Records that lift the holds with these IDs.

        An underlying with none is left out, or a protection that nobody has looked into would be
        reset.
        """
        return [self._record(each, held[each]) for each in self.underlyings if held.get(each)]

    def _record(self, underlying: str | None, lifts: Collection[str]) -> HoldRecord:
        hold = Hold(underlying, self.reason, self.time)
        return HoldRecord(f"{self.id} {underlying or ''}", hold, bool(lifts), frozenset(lifts))


def plain_result(result: CancelResult) -> Json:
    return {
        "cloud": result.cloud,
        "mpid": result.mpid,
        "underlying": result.underlying,
        "confirmed": result.confirmed,
        "status": None if result.status is None else result.status.letter,
        "detail": result.detail,
    }


def parse_result(plain: Json) -> CancelResult:
    status = None if plain["status"] is None else CancelStatus.from_byte(ord(plain["status"]))
    where = plain["cloud"], plain["mpid"], plain["underlying"]
    return CancelResult(*where, plain["confirmed"], status, plain["detail"])
