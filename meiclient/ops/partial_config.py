"""The config for the way out: all of it that can be read, and an account of the rest."""

import difflib
import os
from pathlib import Path
from typing import Any, TypeVar

import attrs

from meiclient.model.config import CloudConfig, Config, PortConfig, SessionConfig
from meiclient.model.errors import ConfigError
from meiclient.model.firm_config import FirmConfig
from meiclient.model.journal_config import JournalConfig
from meiclient.model.parsing.config_file import expand_variables, structure
from meiclient.model.values.symbols import printable
from meiclient.ops.partial_toml import UNREADABLE, PartialToml

_T = TypeVar("_T")

# Nothing can be stored under it, so the commands act as they do when state_dir is unusable.
NO_STATE_DIR = Path(os.devnull)

_MOST_TRIES = 2000  # at making a value of a table. A sound cloud takes one.
_SHOWN = 10


@attrs.frozen
class PartialConfig:
    """With any `warnings`, the config has no limits, so that it can cancel but not quote.

    `left_out` names the clouds and MPIDs that it lacks, without which no cancel is complete.
    `lost_firm` says that the file seems to have a `[firm]`, which could not be read.
    """

    config: Config
    warnings: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    lost_firm: bool = False


def load_partial(path: Path) -> PartialConfig:
    """Raises `ConfigError` only if nothing of use can be read."""
    try:
        return PartialConfig(Config.load(path))
    except ConfigError as error:
        first = error
    try:
        reader = _Reader(PartialToml(path), path.absolute().parent)
        config = reader.config()
    except (ConfigError, OSError):
        raise first from None
    others = [each for each in dict.fromkeys(reader.problems) if each not in str(first)]
    if len(others) > _SHOWN:
        others[_SHOWN:] = [f"and {len(others) - _SHOWN:,} more"]
    warnings = str(first), *(printable(f"{path}: {each}") for each in others)
    lost_firm = config.firm is None and reader.may_have_firm()
    return PartialConfig(config, warnings, tuple(dict.fromkeys(reader.left_out)), lost_firm)


@attrs.frozen(kw_only=True)
class _Config(Config):
    def __attrs_post_init__(self) -> None:
        """It may have no cloud: the running sessions can still be asked to cancel."""


@attrs.frozen(kw_only=True)
class _Cloud(CloudConfig):
    def __attrs_post_init__(self) -> None:
        """Its ports need not agree with each other."""


class _Reader:
    def __init__(self, toml: PartialToml, folder: Path) -> None:
        self.problems = toml.problems
        self.left_out = [f"what may be a cloud at line {line}" for line in toml.unplaced[:1]]
        self._toml = toml
        self._folder = folder
        self._tries = 0
        self._logins: set[tuple[str, str]] = set()

    def config(self) -> Config:
        table = self._toml.table
        if not table.keys() & {"clouds", "state_dir"}:
            raise ConfigError("is not a config")
        mpids, clouds = self._mpids(table.get("mpids")), self._clouds(table.get("clouds"))
        config = _Config(
            mpids=mpids,
            clouds=clouds if mpids else [],
            state_dir=NO_STATE_DIR,
            session=self._some(SessionConfig, table.get("session", {}), "session")
            or SessionConfig(),
            journal=self._some(JournalConfig, table.get("journal", {}), "journal")
            or JournalConfig(),
            firm=self._some(FirmConfig, table["firm"], "firm") if "firm" in table else None,
        )
        done = {"mpids", "clouds", "session", "journal", "limits", "firm"}
        fields = attrs.fields_dict(Config)
        for key in [key for key in table if key in fields and key not in done]:
            if (value := self._field(key, table[key])) is not None:
                config = attrs.evolve(config, **{key: value})
        unknown = [key for key in table if key not in fields]
        self.problems += [f"unknown key {key[:50]!r}" for key in unknown if key]
        if any(difflib.get_close_matches(key[:50], ["clouds"]) for key in unknown):
            self.left_out.append("what may be a cloud")
        if "state_dir" not in table and not self._may_have_lost_state_dir(unknown):
            config = attrs.evolve(config, state_dir=_Config(clouds=[]).state_dir)
        if config.state_dir == NO_STATE_DIR or "\ufffd" in str(config.state_dir):
            self.problems.append("state_dir is not known, so no hold or session can be reached")
            return attrs.evolve(
                config, state_dir=NO_STATE_DIR, journal=JournalConfig(enabled=False)
            )
        return config

    def may_have_firm(self) -> bool:
        names = [key[:50].lower() for key in (*self._toml.table, *self._toml.keys)]
        return "url" in names or bool(difflib.get_close_matches("firm", names, cutoff=0.75))

    def _may_have_lost_state_dir(self, unknown: list[str]) -> bool:
        """If so, a hold in the default folder might bind nobody."""
        table = self._toml.table
        return any(table[key] is UNREADABLE or isinstance(table[key], str) for key in unknown) or (
            bool(difflib.get_close_matches("state_dir", self._toml.keys, cutoff=0.7))
        )

    def _mpids(self, given: object) -> list[str]:
        found = [self._field("mpids", [each]) for each in _as_list(given)]
        if not (found and all(found)):
            self.left_out.append("an MPID" if any(found) else "the MPIDs")
        return list(dict.fromkeys(each[0] for each in found if each))

    def _clouds(self, given: object) -> list[CloudConfig]:
        clouds: dict[str, CloudConfig] = {}
        if not given:
            self.left_out.append("the clouds")
        for index, table in enumerate(_as_list(given)):
            key = f"clouds[{index}]"
            cloud = self._whole(CloudConfig, table, key) or self._cloud(table, key, index)
            # One login cannot serve two clouds, and which of them it is on is not known.
            ports = [port for port in cloud.ports if self._is_new_login(port)]
            name = cloud.name
            while name in clouds:
                name = f"unnamed{index + len(clouds)}" if name == cloud.name else f"{name}_"
                self.problems.append(f"{key}: its name is given twice, and {name} stands in")
            if ports:
                clouds[name] = _Cloud(name=name, ports=ports)
            elif not (isinstance(table, dict) and table.keys() == {"name", "feeds"}):
                self.left_out.append(f"cloud {name}")
        return list(clouds.values())

    def _cloud(self, table: object, key: str, index: int) -> CloudConfig:
        table = table if isinstance(table, dict) else {}
        name = table.get("name")
        named = self._whole(
            _Cloud, {"name": str(name) if type(name) is int else name}, key, quietly=True
        )
        tables = enumerate(_as_list(table.get("ports")))
        found = [self._some(PortConfig, each, f"{key}.ports[{n}]") for n, each in tables]
        cloud = _Cloud(
            name=named.name if named else f"unnamed{index + 1}", ports=list(filter(None, found))
        )
        if len(dict(cloud.named_ports())) < len(cloud.ports):
            return attrs.evolve(cloud, ports=[attrs.evolve(p, name=None) for p in cloud.ports])
        return cloud

    def _is_new_login(self, port: PortConfig) -> bool:
        before = len(self._logins)
        self._logins.add((port.address, port.username))
        return len(self._logins) > before

    def _field(self, key: str, value: object) -> Any:
        """One key of the top level, or `None`."""
        config = self._whole(_Config, {"clouds": [], key: value}, "")
        return config and getattr(config, key)

    def _some(self, cls: type[_T], table: object, key: str) -> _T | None:
        """With the default for each key that is wrong. `None` if a key with no default is."""
        if whole := self._whole(cls, table, key):
            return whole
        table = table if isinstance(table, dict) else {}
        fields = attrs.fields_dict(cls)  # type: ignore[arg-type]
        good = {
            k: v for k, v in table.items() if k in fields and fields[k].default is attrs.NOTHING
        }
        best = self._whole(cls, good, key, quietly=True)
        for name in [name for name in table if best and name in fields and name not in good]:
            if better := self._whole(cls, good | {name: table[name]}, key, quietly=True):
                best, good[name] = better, table[name]
        return best

    def _whole(self, cls: type[_T], table: object, key: str, *, quietly: bool = False) -> _T | None:
        self._tries += 1
        if self._tries > _MOST_TRIES:
            raise ConfigError("has too many faults")
        if _is_damaged(table):  # which has been reported by its line
            return None
        try:
            return structure(expand_variables(table, key), cls, self._folder, key)
        except ConfigError as error:
            if not quietly:
                self.problems.append(str(error))
            return None


def _as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _is_damaged(value: object) -> bool:
    if isinstance(value, dict | list):
        return any(map(_is_damaged, value.values() if isinstance(value, dict) else value))
    return value is UNREADABLE
