"""The config, as attrs classes. `config_file` reads the same thing from TOML."""

import datetime
import os
from collections import Counter
from pathlib import Path
from typing import Any, Literal

from attrs import field, frozen
from attrs.validators import deep_iterable, optional

from meiclient.model.drop_config import DropConfig
from meiclient.model.errors import ConfigError
from meiclient.model.feed_config import FeedConfig
from meiclient.model.firm_config import FirmConfig
from meiclient.model.journal_config import JournalConfig
from meiclient.model.limits import Limits
from meiclient.model.parsing import fields
from meiclient.model.parsing.paths import parse_path
from meiclient.model.values.pickles import defaults_when_unpickled
from meiclient.model.values.symbols import spelling_in

LAST_MESSAGE_ID = 0xFFFF_FFFF
_FEWEST_MESSAGE_IDS = 10_000
_PORT_KINDS = ("full", "limited", "priority")


def _port_kind(word: str) -> Any:
    return spelling_in(_PORT_KINDS, word)


@defaults_when_unpickled
@frozen(kw_only=True)
class PortConfig:
    """One MEI port. An `operator` port is kept for `meiclient cancel` and `repl`.

    `group` and `cleanup_on_disconnect` say how MIAX has set the port up (MEI Appendix D).
    """

    kind: Literal["full", "limited", "priority"] = field(
        default="full", converter=_port_kind, validator=fields.one_of(*_PORT_KINDS)
    )
    address: str = field(validator=fields.host_and_port)
    backup: str | None = field(default=None, validator=optional(fields.host_and_port))
    username: str = field(repr=False, validator=fields.text(5, secret=True))
    computer_id: str = field(repr=False, validator=fields.text(8, secret=True))
    operator: bool = field(default=False, validator=fields.flag)
    name: str | None = field(default=None, validator=optional(fields.label))
    group: str | None = field(default=None, validator=optional(fields.label))
    cleanup_on_disconnect: bool = field(default=True, validator=fields.flag)

    def __attrs_post_init__(self) -> None:
        if self.kind == "priority" and self.group is not None:
            raise ConfigError("a priority port is in no group. Leave its group out")


@frozen(kw_only=True)
class CloudConfig:
    """One matching engine, with the firm's ports and feeds on it."""

    name: str = field(validator=fields.label)
    ports: tuple[PortConfig, ...] = field(default=(), converter=fields.sequence)
    feeds: tuple[FeedConfig, ...] = field(default=(), converter=fields.sequence)

    def __attrs_post_init__(self) -> None:
        if not self.ports and not self.feeds:
            raise ConfigError("a cloud needs a port or a feed")
        fields.distinct((name for name, _ in self.named_ports()), "the port name")
        cleans: dict[str | None, bool] = {}
        for port in (port for port in self.ports if port.kind != "priority"):
            cleanup = port.cleanup_on_disconnect
            if cleans.setdefault(port.group, cleanup) != cleanup:
                which = f'of group "{port.group}"' if port.group else "with no group"
                raise ConfigError(f"the ports {which} must agree on cleanup_on_disconnect")

    def named_ports(self) -> list[tuple[str, PortConfig]]:
        """Each port with its name in logs and events, such as "1/full2"."""
        seen: Counter[str] = Counter()
        named = []
        for port in self.ports:
            seen[port.kind] += 1
            named.append((f"{self.name}/{port.name or port.kind + str(seen[port.kind])}", port))
        return named


@defaults_when_unpickled
@frozen(kw_only=True)
class SessionConfig:
    """Timers, and what the exchange's documents leave open. See docs/reference/config.md."""

    application_protocol: str = field(default="MEI2.2", validator=fields.text(8))
    window: int = field(default=4, validator=fields.whole(1, 4))
    heartbeat_ms: int = field(default=250, validator=fields.whole(10, 1000))
    silence_ms: int = field(default=3000, validator=fields.whole(1100, 60_000))
    reconnect_ms: int = field(default=250, validator=fields.whole(1, 60_000))
    reconnect_max_ms: int = field(default=5000, validator=fields.whole(1, 600_000))
    backup_after_ms: int = field(default=2000, validator=fields.whole(0, 600_000))
    probe_backup: bool = field(default=True, validator=fields.flag)
    request_timeout_ms: int = field(default=5000, validator=fields.whole(10, 600_000))
    cancel_timeout_ms: int = field(default=3000, validator=fields.whole(10, 600_000))
    priority_cancels_per_second: int = field(default=50, validator=fields.whole(1, 10**6))
    stale_request_ms: int = field(default=3000, validator=fields.whole(0, 600_000))
    late_fill_ms: int = field(default=0, validator=fields.whole(0, 60_000))
    shared_clock: bool = field(default=True, validator=fields.flag)
    stream_capacity: int = field(default=100_000, validator=fields.whole(1, 10**8))


def _folder(path: str | os.PathLike[str] | None) -> Path:
    if path is None:
        import platformdirs

        return platformdirs.user_state_path("meiclient")
    try:
        return parse_path(path)
    except ConfigError as error:
        raise ConfigError(f"state_dir: {error}") from None


def _limits(limits: Limits | str | None) -> Any:
    return spelling_in(["none"], limits) if isinstance(limits, str) else limits


def _is_id_range(ids: tuple[int, ...]) -> bool:
    if len(ids) != 2 or not all(type(end) is int for end in ids):
        return False
    return ids[0] >= 1 and ids[0] + _FEWEST_MESSAGE_IDS - 1 <= ids[1] <= LAST_MESSAGE_ID


@defaults_when_unpickled
@frozen(kw_only=True)
class Config:
    """All that a session needs. Without `limits` it can cancel, but not quote."""

    mpids: tuple[str, ...] = field(
        default=(), converter=fields.sequence, validator=deep_iterable(fields.text(4))
    )
    clouds: tuple[CloudConfig, ...] = field(converter=fields.sequence)
    drops: tuple[DropConfig, ...] = field(default=(), converter=fields.sequence)
    limits: Limits | Literal["none"] | None = field(
        default=None,
        converter=_limits,
        validator=fields.check(
            lambda value: value in (None, "none") or isinstance(value, Limits),
            'a table of limits, or "none"',
        ),
    )
    state_dir: Path = field(default=None, converter=_folder)
    message_ids: tuple[int, ...] = field(
        default=(1, LAST_MESSAGE_ID),
        converter=fields.sequence,
        validator=fields.check(
            _is_id_range,
            f"[first, last]: at least {_FEWEST_MESSAGE_IDS:,} IDs from 1 to {LAST_MESSAGE_ID:,}",
        ),
    )
    trading_date: datetime.date | None = field(
        default=None,
        converter=fields.dated,
        validator=optional(
            fields.check(lambda value: type(value) is datetime.date, "a date such as 2027-01-04")
        ),
    )
    session: SessionConfig = field(factory=SessionConfig)
    journal: JournalConfig = field(factory=JournalConfig)
    firm: FirmConfig | None = field(
        default=None,
        validator=fields.check(
            lambda value: isinstance(value, FirmConfig | None),
            "a table, with url and name",
            secret=True,
        ),
    )

    def __attrs_post_init__(self) -> None:
        if not self.clouds:
            raise ConfigError("clouds must have at least one cloud")
        ports = [port for cloud in self.clouds for port in cloud.ports]
        if ports and not self.mpids:
            raise ConfigError('mpids must name at least one MPID, such as ["MM01"]')
        fields.distinct(self.mpids, "the MPID")
        fields.distinct((cloud.name for cloud in self.clouds), "the cloud name")
        if len({(port.address, port.username) for port in ports}) < len(ports):
            raise ConfigError("two ports have one address and username, and a port takes one login")
        logins = [(port.address, port.username) for port in ports]
        logins += [(drop.address, drop.username) for drop in self.drops]
        if len(set(logins)) < len(logins):
            raise ConfigError("a drop has the address and username of another, or of a port")
        names = {cloud.name for cloud in self.clouds}
        if strays := {name for drop in self.drops for name in drop.clouds} - names:
            raise ConfigError(f'a drop names the cloud "{min(strays)}", which clouds lacks')

    def named_drops(self) -> list[tuple[str, DropConfig]]:
        """Each drop with its name in logs and events, such as "drop1"."""
        return [(f"drop{number}", drop) for number, drop in enumerate(self.drops, 1)]

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Config":
        """Read a TOML file. Raises `ConfigError`, naming the key and the cause."""
        from meiclient.model.parsing.config_file import read_toml

        return read_toml(path, cls)


ConfigSource = Config | str | os.PathLike[str]


def as_config(source: ConfigSource) -> Config:
    """A config, from itself or from the path of its file."""
    if isinstance(source, Config):
        return source
    if not isinstance(source, str | os.PathLike):
        raise ConfigError(f"Pass a Config or the path of a TOML file, not {type(source).__name__}.")
    return Config.load(source)
