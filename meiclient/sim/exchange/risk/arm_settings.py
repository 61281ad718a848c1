"""Changes and publishes ARM and ARM² settings (MEI 3.2 to 3.5, 4.2.5, 4.2.6)."""

from collections.abc import Sequence

from meiclient.sim.exchange.state.cloud import Cloud
from meiclient.wire import mei
from meiclient.wire.codes import ArmAction, ArmSource

Setting = tuple[int, int]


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
        announce_arm2(cloud, *key, setting, ArmAction.SET)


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


def announce_arm2(
    cloud: Cloud, mpid: str, underlying: str, setting: Setting, action: ArmAction
) -> None:
    time = cloud.market.clock.stamp()
    cloud.publish(mei.Arm2Settings(time, mpid, action, underlying, *setting), mpid)
