"""The `[firm]` table of the config: the Redis or Valkey server that a firm's hosts share."""

import re
from pathlib import Path
from typing import Any, Literal
from urllib.parse import unquote

from attrs import field, frozen
from attrs.converters import optional as if_given
from attrs.validators import optional

from meiclient.model.errors import ConfigError
from meiclient.model.parsing import fields
from meiclient.model.values.symbols import spelling_in

_ON_OUTAGE = ("withdraw", "continue")
# The password runs to the last "@", so that one from a variable needs no escaping but for "%".
_URL = re.compile(
    r"(?P<scheme>(?i:rediss?(?:\+sentinel)?))://(?:(?P<user>[^:@]*):(?P<password>.*)@)?"
    r"(?P<hosts>[^/@]+)(?:/(?P<service>[A-Za-z][\w.-]*))?(?:/(?P<database>[0-9]{1,4})?)?",
    re.ASCII,
)
_BAD_URL = (
    'url must be like "redis://127.0.0.1:6379/0", "rediss://USER:${PASSWORD}@HOST:6379/0" or '
    '"redis+sentinel://HOST:26379,HOST:26379/SERVICE/0"'
)
_names = fields.check(
    lambda names: all(isinstance(each, str) and each for each in names), 'a list such as ["size"]'
)
_secret = optional(fields.check(lambda value: isinstance(value, str), "text", secret=True))


@frozen
class ServerAddress:
    """A URL in parts. With a `service`, the hosts are Sentinels. As text it has no secret."""

    hosts: tuple[tuple[str, int], ...]
    service: str | None
    database: int
    tls: bool
    username: str | None = field(repr=False)
    password: str | None = field(repr=False)

    def __str__(self) -> str:
        hosts = ",".join(f"[{h}]:{port}" if ":" in h else f"{h}:{port}" for h, port in self.hosts)
        return f"{self.service} by way of {hosts}" if self.service else hosts


def _parse_url(url: object) -> ServerAddress:
    """No error shows any of it, since a mistake can put the password anywhere."""
    match = _URL.fullmatch(url.strip()) if isinstance(url, str) and len(url) < 4096 else None
    if match is None:
        raise ConfigError(_BAD_URL + fields.variable_hint(url))
    scheme, names = match["scheme"].lower(), match["hosts"].split(",")
    is_sentinel = scheme.endswith("sentinel")
    if is_sentinel != bool(match["service"]) or (len(names) > 1 and not is_sentinel):
        raise ConfigError(_BAD_URL)
    port = ":26379" if is_sentinel else ":6379"
    try:
        hosts = [fields.split_address(n if re.search(r":\d+$", n) else n + port) for n in names]
    except ConfigError:
        raise ConfigError(_BAD_URL) from None
    user, password = (unquote(match[part] or "") or None for part in ("user", "password"))
    database, tls = int(match["database"] or 0), scheme.startswith("rediss")
    return ServerAddress(tuple(hosts), match["service"], database, tls, user, password)


def _on_outage(word: str) -> Any:
    return spelling_in(_ON_OUTAGE, word)


@frozen(kw_only=True)
class FirmConfig:
    """The server through which a firm's hosts share state. See docs/explanation/firm.md."""

    url: str = field(repr=False)
    name: str = field(validator=fields.label)
    lease_ms: int = field(default=3000, validator=fields.whole(500, 60_000))
    on_outage: Literal["withdraw", "continue"] = field(
        default="withdraw", converter=_on_outage, validator=fields.one_of(*_ON_OUTAGE)
    )
    remote_set: tuple[str, ...] = field(default=(), converter=fields.sequence, validator=_names)
    sentinel_password: str | None = field(default=None, repr=False, validator=_secret)
    ca_file: Path | None = field(default=None, converter=if_given(Path))

    def __attrs_post_init__(self) -> None:
        if not self.address.tls and self.ca_file:
            raise ConfigError("ca_file is for TLS, so the url must begin with rediss")

    @property
    def address(self) -> ServerAddress:
        return _parse_url(self.url)
