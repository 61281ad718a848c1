"""The firm's requests to change its ARM and ARM² settings (MEI 3.2 to 3.5)."""

from meiclient.sim.exchange.risk import arm_settings
from meiclient.sim.exchange.settings import valid_arm_percent, valid_arm_period
from meiclient.sim.exchange.state.cloud import Cloud
from meiclient.sim.exchange.state.gateway import Gateway
from meiclient.wire import mei
from meiclient.wire.codes import ArmAction, ArmSource, ArmStatus


def on_arm(cloud: Cloud, gateway: Gateway, request: mei.ArmUpdate) -> mei.Message:
    key = request.mpid, request.underlying
    valid = valid_arm_percent(request.percent), valid_arm_period(request.period_ms)
    status = _check(cloud, gateway, request, key in cloud.arm, *valid)
    if status.ok:
        setting = (request.percent, request.period_ms) if request.action is ArmAction.SET else None
        arm_settings.change(cloud, *key, setting, ArmSource.FIRM)
    return mei.ArmUpdateResponse(request.client_message_id, *key, status)


def on_arm2(cloud: Cloud, gateway: Gateway, request: mei.Arm2Update) -> mei.Message:
    key, period = (request.mpid, request.underlying), request.period_ms
    valid = 3 <= request.triggers <= 99, 1000 <= period <= 24_300_000 and period % 1000 == 0
    status = _check(cloud, gateway, request, key in cloud.arm2, *valid)
    if status.ok and request.action is ArmAction.SET:
        cloud.arm2[key] = request.triggers, period
        arm_settings.announce_arm2(cloud, *key, cloud.arm2[key], ArmAction.SET)
    elif status.ok:
        arm_settings.announce_arm2(cloud, *key, cloud.arm2.pop(key), ArmAction.DELETE)
    return mei.Arm2UpdateResponse(request.client_message_id, *key, status)


def _check(
    cloud: Cloud,
    gateway: Gateway,
    request: mei.ArmUpdate | mei.Arm2Update,
    exists: bool,
    valid_threshold: bool,
    valid_period: bool,
) -> ArmStatus:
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
