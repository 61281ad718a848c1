"""The kill switch, for a user and for an operator. An underlying of `None` is everything."""

from collections.abc import Collection, Sequence

from meiclient.engine.engine import Engine
from meiclient.engine.front.basics import Future, HoldRecord, Pair
from meiclient.engine.transport.cloud import Cloud
from meiclient.engine.transport.sesm_session import State
from meiclient.model.reports import CancelReport, CancelResult
from meiclient.model.states import Hold, Scope
from meiclient.wire.codes import CancelStatus


class Holds:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def active(self) -> list[Hold]:
        return list(self._engine.holds.active.values())

    def covering(self, underlying: str) -> Hold | None:
        return self._engine.holds.covering(underlying)

    def explain(self, underlying: str) -> str | None:
        """What holds it, and how to lift that."""
        blocker = self._engine.holds.blocker(underlying)
        return None if blocker is None else blocker.message

    def ids(self, underlying: str | None) -> frozenset[str]:
        """What a lift must name, to end all that holds the underlying here."""
        return self._engine.holds.ids(underlying)

    def kill(self, reason: str, underlying: str | None) -> Future[CancelReport]:
        return self._engine.kill_switch.kill(reason, underlying)

    def revive(self, reason: str, underlying: str | None) -> Future[None]:
        return self._engine.kill_switch.revive(reason, underlying)

    # For an operator's commands, which store the records themselves.

    def store(self, records: Sequence[HoldRecord]) -> Future[list[HoldRecord]]:
        """Store holds or lifts, and obey what is then the latest."""
        return self._engine.kill_switch.store(records)

    def read(self) -> Future[None]:
        """Obey what has changed in the store."""
        return self._engine.kill_switch.read()

    def place(self, records: Sequence[HoldRecord]) -> Future[list[CancelResult]]:
        """Cancel in a running session, and obey these holds. It never fails."""
        engine, future = self._engine, Future[list[CancelResult]]("")
        whole = engine.kill_switch.place("kill by an operator", records)
        cancels = [
            cancel
            for record in records
            for mpid in engine.context.config.mpids
            for cloud in engine.listing.clouds_for(record.hold.underlying)
            for cancel in engine.cancels.open.get((cloud, mpid, record.hold.underlying), [])
            if cancel.merges and cancel.scope is Scope.ALL
        ]

        def answer() -> None:
            results = [cancel.result() for cancel in cancels]
            engine.outbox.succeed(future, results + self._elsewhere(results))

        for cancel in cancels:
            # Nobody should wait, now or at closing, for ports that are gone for good.
            if all(port.state is State.ENDED for port in cancel.cloud.ports):
                cancel.finish(cancel.result().detail)
        whole.then(answer)
        return future

    def _elsewhere(self, results: list[CancelResult]) -> list[CancelResult]:
        """An answer for each cloud that is up and was not asked, as another lists the symbol."""
        asked = {(each.cloud, each.mpid, each.underlying) for each in results}
        clouds = dict.fromkeys(port.cloud.name for port in self._engine.ports if port.up)
        status, detail = CancelStatus.INVALID_UNDERLYING, "not listed here"
        return [
            CancelResult(cloud, each.mpid, each.underlying, each.confirmed, status, detail)
            for each in results
            for cloud in clouds
            if (cloud, each.mpid, each.underlying) not in asked
        ]

    def place_by_cloud(self, what: str, records: Sequence[HoldRecord]) -> dict[str, "CloudCancels"]:
        """The same where nothing else is going on, for a caller that follows each cloud."""
        engine = self._engine
        engine.kill_switch.place(what, records)
        clouds = dict.fromkeys(cloud for cloud, _, _ in engine.cancels.open)
        return {cloud.name: CloudCancels(engine, cloud) for cloud in clouds}

    def drop_unsent_cancels(self, underlyings: Collection[str | None], why: str) -> None:
        """Give up on those that are waiting for a port."""
        for cancel in self._engine.cancels.all_open():
            if cancel.underlying in underlyings and not cancel.ports:
                cancel.finish(why)

    def resets(self, underlyings: Collection[str | None]) -> dict[Pair, Future[None]]:
        """The resets that a lift has begun, wherever the session has tried to quote.

        They may be over already, and have failed.
        """
        engine = self._engine
        return {
            state.pair: engine.resets.after_lift.get(state)
            or engine.outbox.gather("", [each.future for each in engine.resets.pending(state)])
            for state in engine.states
            if state.wanted and (None in underlyings or state.underlying in underlyings)
        }


class CloudCancels:
    """The cancels that were open on a cloud when this was made."""

    def __init__(self, engine: Engine, cloud: Cloud) -> None:
        self._engine = engine
        self._cloud = cloud
        everywhere = engine.cancels.open.items()
        self._cancels = [each for key, cancels in everywhere if key[0] is cloud for each in cancels]

    def finished(self) -> bool:
        return not any(key[0] is self._cloud for key in self._engine.cancels.open)

    def results(self) -> list[CancelResult]:
        """As they stand."""
        return [cancel.result() for cancel in self._cancels]
