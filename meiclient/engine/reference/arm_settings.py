"""ARM and ARM² settings: changing them, and knowing which is in force."""

from collections.abc import Callable

from meiclient.engine.base.futures import Future
from meiclient.engine.base.outbox import Outbox
from meiclient.engine.reference.series import SeriesListing
from meiclient.engine.transport.inbound import MessageContext
from meiclient.engine.transport.requests import PlainRequest
from meiclient.model.events import ArmSettingChanged
from meiclient.model.states import Arm2Setting, ArmSetting
from meiclient.wire import mei
from meiclient.wire.codes import ArmAction
from meiclient.wire.errors import Unusable


class ArmSettings:
    """Keyed by cloud, MPID and underlying, where a blank stands for a default."""

    def __init__(self, outbox: Outbox, listing: SeriesListing) -> None:
        self._outbox = outbox
        self._listing = listing
        self.arm: dict[tuple[str, str, str], ArmSetting] = {}
        self.arm2: dict[tuple[str, str, str], Arm2Setting] = {}

    def in_force(self, cloud: str, mpid: str, underlying: str) -> ArmSetting | None:
        """Its own, else the MPID's, else the exchange's (MEI 3.2)."""
        get = self.arm.get
        return get((cloud, mpid, underlying)) or get((cloud, mpid, "")) or get((cloud, "", ""))

    def on_setting(
        self, message: mei.ArmSettings | mei.Arm2Settings, context: MessageContext
    ) -> None:
        key = context.cloud.name, message.mpid, message.underlying
        if not message.action.known:
            raise Unusable(f"an ARM setting has the unknown action {message.action.letter!a}")
        if not context.accept_if_new((message.layout.code, key), message):
            return
        deleted = message.action is ArmAction.DELETE
        setting: ArmSetting | Arm2Setting
        if isinstance(message, mei.ArmSettings):
            owner = message.mpid or None, message.underlying or None
            setting = self.arm[key] = ArmSetting(*owner, message.percent, message.period_ms)
        else:
            setting = self.arm2[key] = Arm2Setting(*key[1:], message.triggers, message.period_ms)
        if deleted:
            del (self.arm if isinstance(setting, ArmSetting) else self.arm2)[key]
        self._outbox.emit(ArmSettingChanged(setting, deleted, **context.event_fields(message.time)))

    def change(
        self, what: str, mpid: str, underlying: str | None, values: tuple[int, int] | None
    ) -> Future[None]:
        """`what` is the public call's name. With no values, it deletes."""
        request, answer = mei.ArmUpdate, mei.ArmUpdateResponse
        kinds: tuple[Callable[..., mei.Message], type[mei.Message]] = (
            (mei.Arm2Update, mei.Arm2UpdateResponse) if what.endswith("2") else (request, answer)
        )
        action = ArmAction.DELETE if values is None else ArmAction.SET
        fields = mpid, action, underlying or "", *(values or (0, 0))
        outbox, what = self._outbox, f"{what} {underlying or 'default'}"
        parts = [
            PlainRequest(outbox, what, lambda id: kinds[0](id, *fields), kinds[1]).send(cloud)
            for cloud in self._listing.clouds_for(underlying)
        ]
        outbox.note(f"{what} for {mpid}: {values or 'deleted'}")
        return outbox.gather(what, parts)
