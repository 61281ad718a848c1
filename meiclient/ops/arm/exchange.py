"""Reading and changing the settings, on ports that no strategy is using."""

import contextlib
import time
from collections.abc import Callable, Iterator

from meiclient.client.requests import Request
from meiclient.client.session import Session
from meiclient.engine.front.ports import PortState
from meiclient.host.runners.options import Options
from meiclient.host.runners.thread import SessionThread
from meiclient.model.config import CloudConfig, Config
from meiclient.model.errors import ConfigError, MeiError, NotSent, Rejected
from meiclient.model.states import ArmSetting
from meiclient.ops.arm.plan import Change, InForce, Key, check_names, plan
from meiclient.ops.arm.sheet import Record, Setting, Sheet
from meiclient.ops.arm.values import Action
from meiclient.wire.codes import ArmStatus

_OPENING = 30.0  # seconds, as for any session
_NOTICE = 2.0  # seconds for the notice of a change to follow its answer


def borrowing_clouds(config: Config) -> Iterator[str]:
    """Those where `logged_in` takes a strategy's port, for want of an operator's."""
    for cloud in config.clouds:
        ports = dict(cloud.named_ports())
        if ports and not ports[_choose_ports(cloud)[0]].operator:
            yield cloud.name


@contextlib.contextmanager
def logged_in(config: Config) -> Iterator[Session]:
    """A session with a port up on every cloud: half of the settings would mislead."""
    clouds = [cloud for cloud in config.clouds if cloud.ports]
    if not clouds:
        raise ConfigError("The config has no MEI port.")
    ports = [name for cloud in clouds for name in _choose_ports(cloud)]
    options = Options(ports=ports, clouds=[c.name for c in clouds], wait=False, control=False)
    with SessionThread(config, options).open() as session:
        deadline = time.monotonic() + _OPENING
        for cloud in clouds:
            _await_cloud(session, cloud, deadline)
        yield session


def _choose_ports(cloud: CloudConfig) -> list[str]:
    # A priority port takes nothing but cancels, and hears no notices (MEI 1.6).
    ports = {name: port for name, port in cloud.named_ports() if port.kind != "priority"}
    if not ports:
        raise ConfigError(f"Cloud {cloud.name} needs a full or a limited port for ARM settings.")
    return [name for name, port in ports.items() if port.operator] or list(ports)


def _await_cloud(session: Session, cloud: CloudConfig, deadline: float) -> None:
    def states() -> list[PortState]:
        with session._runtime.driver.lock:
            return session._runtime.driver.ports.states(cloud.name)

    def settled() -> bool:
        ports = states()
        return any(port.up for port in ports) or all(port.failed for port in ports)

    _wait(settled, deadline)
    ports = states()
    if not any(port.up for port in ports):
        problems = "; ".join(f"{port.name}: {port.problem or 'no answer'}" for port in ports)
        raise NotSent(f"Cloud {cloud.name} has no port to use ({problems}).")
    if not ports[0].cloud_started:
        raise NotSent(f"Cloud {cloud.name} has not started for the day. Try again when it has.")


def _wait(condition: Callable[[], bool], deadline: float) -> bool:
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.01)
    return met


def in_force(session: Session) -> InForce:
    """The exchange's own default has a blank MPID. `session.arm_settings` lacks the clouds."""
    driver = session._runtime.driver
    found: dict[Key, dict[str, Setting | None]] = {}
    with driver.lock:
        settings = sorted(driver.queries.arm_settings().items(), key=_by_name)
        for (cloud, mpid, underlying), setting in settings:
            clouds = found.setdefault(
                (mpid, underlying or None), {} if underlying else dict.fromkeys(driver.clouds)
            )
            clouds[cloud] = setting.percent, setting.period_ms
    return found


def _by_name(item: tuple[tuple[str, str, str], object]) -> tuple[str, ...]:
    return item[0][1:]


def settings_for(session: Session, underlying: str | None, mpid: str | None) -> list[ArmSetting]:
    """Those that bear on this underlying and MPID, defaults included. `None` is any."""
    return [
        each
        for each in session.arm_settings
        if underlying is None or each.underlying in (underlying, None)
        if mpid is None or each.mpid in (mpid, None)
    ]


def sheet_in_force(session: Session) -> Sheet:
    """The settings of the config's MPIDs. Raises `MeiError` if a file cannot hold them."""
    records = []
    for (mpid, underlying), clouds in in_force(session).items():
        if mpid in session.config.mpids:
            setting, *others = set(clouds.values())
            if others:
                raise MeiError(
                    f"{mpid}'s default differs between clouds, which the exchange's format cannot "
                    "say. See `meiclient arm show`, and apply one default."
                )
            records.append(Record(mpid, Action.SET, underlying, setting))
    return Sheet(session.trading_date, records)


def changes_for(session: Session, sheet: Sheet) -> list[Change]:
    """Raises `InvalidArgument` for an underlying that is not listed."""
    check_names(sheet.records, "underlying", set(session.underlyings), "is not listed")
    return plan(sheet.records, in_force(session))


def apply_changes(session: Session, sheet: Sheet, changes: list[Change]) -> dict[Key, MeiError]:
    """Why each change that failed did. Nothing is deleted unless all else has succeeded.

    Raises:
        MeiError: These are no longer the changes that the sheet calls for.
    """
    if changes != plan(sheet.records, in_force(session)):
        raise MeiError("The settings changed meanwhile. Nothing was sent.")
    failures = _send(session, [change for change in changes if change.new])
    deletions = [change for change in changes if not change.new]
    if failures:
        unsent = NotSent("Not sent, since it might leave a looser setting in force.")
        return failures | {(change.mpid, change.underlying): unsent for change in deletions}
    return _send(session, deletions)


def send_setting(
    session: Session, mpid: str | None, underlying: str | None, setting: Setting | None
) -> Request[None]:
    """With no setting, it deletes the one in force. With no MPID, it is the session's only one."""
    view = session if mpid is None else session.mpid(mpid)
    if setting is None:
        return view.delete_arm(underlying)
    return view.set_arm(underlying, percent=setting[0], period_ms=setting[1])


def _send(session: Session, changes: list[Change]) -> dict[Key, MeiError]:
    requests: dict[Key, Request[None]] = {}
    failures: dict[Key, MeiError] = {}
    for change in changes:
        key = change.mpid, change.underlying
        try:
            requests[key] = send_setting(session, *key, change.new)
        except MeiError as error:
            failures[key] = error
    for key, request in requests.items():
        try:
            request.result()
        except MeiError as error:
            if not _is_gone(session, key, error):
                failures[key] = error
    return failures


def _is_gone(session: Session, key: Key, error: MeiError) -> bool:
    """A default is deleted on every cloud, and one that never had it says so."""
    if not (isinstance(error, Rejected) and error.status is ArmStatus.NO_SUCH_SETTING):
        return False
    return _wait(lambda: key not in in_force(session), time.monotonic() + _NOTICE)
