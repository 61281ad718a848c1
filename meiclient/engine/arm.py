"""ARM and ARM² settings: changing them, and knowing which is in force."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from meiclient.engine.calls import PlainCall
from meiclient.engine.outbox import Ticket
from meiclient.model.events import ArmSettingChanged
from meiclient.model.states import Arm2Setting, ArmSetting
from meiclient.wire import mei
from meiclient.wire.codes import ArmAction
from meiclient.wire.errors import Unusable

if TYPE_CHECKING:
    from meiclient.engine.engine import Engine
    from meiclient.engine.router import Arrival


class ArmSettings:
    """Keyed by cloud, MPID and underlying, where a blank stands for a default."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.arm: dict[tuple[str, str, str], ArmSetting] = {}
        self.arm2: dict[tuple[str, str, str], Arm2Setting] = {}

    def in_force(self, cloud: str, mpid: str, underlying: str) -> ArmSetting | None:
        """Its own, else the MPID's, else the exchange's (MEI 3.2)."""
        keys = (cloud, mpid, underlying), (cloud, mpid, ""), (cloud, "", "")
        return next((self.arm[key] for key in keys if key in self.arm), None)

    def on_setting(self, message: mei.ArmSettings | mei.Arm2Settings, at: Arrival) -> None:
        key = at.cloud.name, message.mpid, message.underlying
        if not message.action.known:
            raise Unusable(f"an ARM setting has the unknown action {message.action.letter!a}")
        if not at.is_news((message.layout.code, key), message):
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
        self.engine.outbox.emit(ArmSettingChanged(setting, deleted, **at.stamp(message.time)))

    def change(
        self, what: str, mpid: str, underlying: str | None, values: tuple[int, int] | None
    ) -> Ticket[None]:
        """`what` is the public call's name. With no values, it deletes."""
        request, answer = mei.ArmUpdate, mei.ArmUpdateResponse
        kinds: tuple[Callable[..., mei.Message], type[mei.Message]] = (
            (mei.Arm2Update, mei.Arm2UpdateResponse) if what.endswith("2") else (request, answer)
        )
        action = ArmAction.DELETE if values is None else ArmAction.SET
        fields = mpid, action, underlying or "", *(values or (0, 0))
        engine, what, parts = self.engine, f"{what} {underlying or 'default'}", []
        for cloud in engine.market.clouds_for(underlying):
            call = PlainCall(engine.outbox, what, lambda id: kinds[0](id, *fields), kinds[1])
            parts.append(call.ticket)
            if port := cloud.quiet_port():
                cloud.submit(call, port)
            else:
                engine.outbox.fail(call.ticket, cloud.outage().error())
        engine.outbox.note(f"{what} for {mpid}: {values or 'deleted'}")
        return engine.outbox.gather(what, parts)
