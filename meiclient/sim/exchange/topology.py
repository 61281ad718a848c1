"""The firm's ports, as it would order them from the exchange (MEI 1.6)."""

import re
from collections.abc import Sequence
from typing import Any, Literal, get_args

from attrs import field, frozen

from meiclient.model.errors import ConfigError
from meiclient.model.parsing import fields
from meiclient.model.values.prices import brief, parse_whole
from meiclient.model.values.symbols import spelling_in

Kind = Literal["full", "limited", "priority"]
Routing = Literal["always", "originating", "never"]

MAX_CLOUDS = 24
_routing = fields.one_of("always", "originating", "never")


def _word(word: str) -> Any:
    return spelling_in([*get_args(Kind), *get_args(Routing)], word)


@frozen
class Port:
    """One port, which every cloud gets. On cloud 1, `Port("full1")` is "1/full1".

    When the last connected port of a `group` disconnects, the MPIDs of that group are purged,
    unless none of its ports has `purge` set. `mpids=None` is all of the firm's.
    """

    name: str = field(validator=fields.label)
    kind: Kind = field(
        default="full",
        converter=_word,
        validator=fields.one_of("full", "limited", "priority"),
    )
    operator: bool = field(default=False, kw_only=True, validator=fields.flag)
    backup: bool = field(default=False, kw_only=True, validator=fields.flag)
    mpids: Sequence[str] | None = field(default=None, kw_only=True)
    group: str = field(default="default", kw_only=True, validator=fields.label)
    purge: bool = field(default=True, kw_only=True, validator=fields.flag)
    executions: Routing = field(
        default="originating", kw_only=True, converter=_word, validator=_routing
    )
    cancels: Routing = field(
        default="originating", kw_only=True, converter=_word, validator=_routing
    )
    notifications: bool = field(default=True, kw_only=True, validator=fields.flag)


def count_ports(full: int, limited: int, priority: int, operator: int, backups: bool) -> list[Port]:
    """The usual setup: one group, named as a client's config would name them."""
    full = parse_whole(full, "full_ports", 0, 2)
    limited = parse_whole(limited, "limited_ports", 0, 14)
    priority = parse_whole(priority, "priority_ports", 0, 2)
    operator = parse_whole(operator, "operator_ports", 0, 14 - limited)
    counts: dict[Kind, int] = {"full": full, "limited": limited, "priority": priority}
    ports = [
        Port(f"{kind}{n + 1}", kind, backup=backups)
        for kind, count in counts.items()
        for n in range(count)
    ]
    # An operator must see every fill, and must not keep a dead strategy's quotes alive by
    # staying connected, nor purge a live one's by leaving.
    return ports + [
        Port(
            f"operator{n + 1}",
            "limited",
            operator=True,
            backup=backups,
            group="operators",
            purge=False,
            executions="always",
        )
        for n in range(operator)
    ]


def check_ports(ports: Sequence[Port], mpids: Sequence[str]) -> None:
    """Raises `ConfigError` for a setup that the exchange would not grant."""
    if not 0 < len(ports) <= 18 or not all(isinstance(port, Port) for port in ports):
        raise ConfigError("A cloud needs 1 to 18 ports, each a meiclient.sim.Port.")
    fields.distinct((port.name for port in ports), "the port name")
    for port in ports:
        if strays := set(port.mpids or ()).difference(mpids):
            raise ConfigError(
                f"Port {port.name} has the MPID {brief(min(strays))}; mpids lacks it."
            )
    served = [port for port in ports if port.kind != "priority"]
    if not any(port.notifications for port in served):
        raise ConfigError("A full or limited port must receive notifications (MEI 1.6).")
    if all(port.executions == "never" for port in served):
        raise ConfigError("A full or limited port must receive executions (MEI 1.6).")


def check_mpids(mpids: Sequence[str]) -> None:
    if isinstance(mpids, str) or not 0 < len(mpids) <= 64:
        raise ConfigError('mpids must be a list of 1 to 64 MPIDs, such as ["MM01"].')
    for mpid in mpids:
        if not (isinstance(mpid, str) and re.fullmatch(r"[!-~]{1,4}", mpid)):
            raise ConfigError(f"An MPID is 1 to 4 ASCII characters, not {brief(mpid)}.")
    fields.distinct(mpids, "The MPID")
