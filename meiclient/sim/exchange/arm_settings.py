"""Changes and publishes ARM and ARM² settings (MEI 3.2 to 3.5, 4.2.5, 4.2.6)."""

from collections.abc import Sequence

from meiclient.sim.exchange.cloud import Cloud
from meiclient.sim.exchange.gateway import Gateway
from meiclient.sim.exchange.settings import valid_arm_percent, valid_arm_period
from meiclient.wire import mei
from meiclient.wire.codes import ArmAction, ArmSource, ArmStatus

Setting = tuple[int, int]


def on_arm(gateway: Gateway, request: mei.ArmUpdate) -> mei.Message:
    cloud, key = gateway.cloud, (request.mpid, request.underlying)
    valid = valid_arm_percent(request.percent), valid_arm_period(request.period_ms)
    status = _check(gateway, request, key in cloud.arm, *valid)
    if status.ok:
        setting = (request.percent, request.period_ms) if request.action is ArmAction.SET else None
        change(cloud, *key, setting, ArmSource.FIRM)
    return mei.ArmUpdateResponse(request.client_message_id, *key, status)


def on_arm2(gateway: Gateway, request: mei.Arm2Update) -> mei.Message:
    cloud, key, period = gateway.cloud, (request.mpid, request.underlying), request.period_ms
    valid = 3 <= request.triggers <= 99, 1000 <= period <= 24_300_000 and period % 1000 == 0
    status = _check(gateway, request, key in cloud.arm2, *valid)
    if status.ok and request.action is ArmAction.SET:
        cloud.arm2[key] = request.triggers, period
        _announce_arm2(cloud, *key, cloud.arm2[key], ArmAction.SET)
    elif status.ok:
        _announce_arm2(cloud, *key, cloud.arm2.pop(key), ArmAction.DELETE)
    return mei.Arm2UpdateResponse(request.client_message_id, *key, status)


def _check(
    gateway: Gateway,
    request: mei.ArmUpdate | mei.Arm2Update,
    exists: bool,
    valid_threshold: bool,
    valid_period: bool,
) -> ArmStatus:
    cloud = gateway.cloud
    option_class = cloud.classes.get(request.underlying)
    is_default = not request.underlying and isinstance(request, mei.ArmUpdate)
    if request.mpid not in cloud.market.mpids:
        return ArmStatus.UNKNOWN_MPID
    if not request.action.known:
        return ArmStatus.INVALID_ACTION
    if option_class is None and not is_default:
        return ArmStatus.INVALID_UNDERLYING
    assigned = option_class is None or option_class.accounts[request.mpid].assigned
    if request.mpid not in gateway.mpids or not assigned:
        return ArmStatus.NOT_PERMITTED
    if request.action is ArmAction.DELETE:
        return ArmStatus.OK if exists else ArmStatus.NO_SUCH_SETTING
    if not valid_threshold:
        return ArmStatus.INVALID_THRESHOLD
    return ArmStatus.OK if valid_period else ArmStatus.INVALID_PERIOD


def change(
    cloud: Cloud, mpid: str, underlying: str, setting: Setting | None, source: ArmSource
) -> None:
    """Set an ARM setting, or with None delete it. A blank underlying is the MPID's default."""
    if not underlying:
        cloud.market.last_arm_default[mpid] = setting
    if setting:
        cloud.arm[mpid, underlying] = setting
        announce([cloud], mpid, underlying, setting, ArmAction.SET, source)
    elif old := cloud.arm.pop((mpid, underlying), None):
        announce([cloud], mpid, underlying, old, ArmAction.DELETE, source)


def carry_over(cloud: Cloud) -> None:
    """Start a session: the last default sent to any cloud becomes this one's (MEI 3.2)."""
    for mpid, default in cloud.market.last_arm_default.items():
        cloud.arm.pop((mpid, ""), None)
        if default:
            cloud.arm[mpid, ""] = default
    if exchange_default := cloud.market.settings.arm:
        announce([cloud], "", "", exchange_default, ArmAction.SET)
    for key, setting in cloud.arm.items():
        announce([cloud], *key, setting, ArmAction.SET)
    for key, setting in cloud.arm2.items():
        _announce_arm2(cloud, *key, setting, ArmAction.SET)


def announce(
    clouds: Sequence[Cloud],
    mpid: str,
    underlying: str,
    setting: Setting,
    action: ArmAction,
    source: ArmSource = ArmSource.EXCHANGE,
) -> None:
    time = clouds[0].market.clock.stamp()
    for cloud in clouds:
        notice = mei.ArmSettings(time, mpid, underlying, *setting, action, source)
        cloud.publish(notice, mpid or None)


def _announce_arm2(
    cloud: Cloud, mpid: str, underlying: str, setting: Setting, action: ArmAction
) -> None:
    time = cloud.market.clock.stamp()
    cloud.publish(mei.Arm2Settings(time, mpid, action, underlying, *setting), mpid)
