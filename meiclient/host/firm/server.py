"""The one way to the firm's server. Every call blocks, so none is for the loop."""

from __future__ import annotations

import contextlib
import hashlib
import importlib.util
import threading
from collections.abc import Iterator
from typing import Any

from meiclient.model.errors import ConfigError, FirmUnreachable
from meiclient.model.firm_config import FirmConfig
from meiclient.model.values.symbols import printable

TIMEOUT = 1.0  # seconds, to connect and for each read and write
_NO_PACKAGE = "[firm] needs the redis package: pip install 'meiclient[redis]'."


def require_package() -> None:
    """Raises `ConfigError`. It imports nothing."""
    if importlib.util.find_spec("redis") is None:
        raise ConfigError(_NO_PACKAGE)


class Server:
    """Making one imports nothing and cannot fail. Threads may share it."""

    def __init__(self, config: FirmConfig, timeout: float = TIMEOUT) -> None:
        self.config = config
        self.address = config.address
        self._timeout = timeout
        self._lock = threading.Lock()
        self._client: Any = None

    def key(self, *parts: object) -> str:
        return ":".join(map(str, (self.config.name, *parts)))

    @contextlib.contextmanager
    def client(self) -> Iterator[Any]:
        """A `redis.Redis` that answers in bytes and never tries twice.

        Whatever goes wrong with the server leaves the block as `FirmUnreachable`, and so does an
        answer that the block cannot take apart.
        """
        try:
            import redis
        except ImportError:
            raise FirmUnreachable(_NO_PACKAGE) from None
        try:
            with self._lock:
                self._client = self._client or self._connect()
            yield self._client
        except (redis.RedisError, OSError, ValueError, TypeError, LookupError) as error:
            raise self._unreachable(error) from None

    def run(self, script: str, keys: list[str], *arguments: str | bytes | float) -> Any:
        """Run a Lua script, as one step and in one round trip once the server knows it."""
        digest = hashlib.sha1(script.encode(), usedforsecurity=False).hexdigest()
        with self.client() as client:
            from redis.exceptions import NoScriptError

            try:
                return client.evalsha(digest, len(keys), *keys, *arguments)
            except NoScriptError:
                return client.eval(script, len(keys), *keys, *arguments)

    def close(self) -> None:
        if client := self._client:
            client.connection_pool.disconnect()

    def _connect(self) -> Any:
        import redis
        from redis.backoff import NoBackoff
        from redis.retry import Retry

        address = self.address
        options: dict[str, Any] = {
            "socket_timeout": self._timeout,
            "socket_connect_timeout": self._timeout,
            "retry": Retry(NoBackoff(), 0),
            "protocol": 2,
        }
        if address.tls:
            authority = self.config.ca_file and str(self.config.ca_file)
            options |= {"ssl": True, "ssl_check_hostname": True, "ssl_ca_certs": authority}
        theirs = options | {"password": self.config.sentinel_password}
        options.update(username=address.username, password=address.password, db=address.database)
        if address.service is None:
            return redis.Redis(*address.hosts[0], **options)
        connect: Any = redis.Sentinel
        return connect(address.hosts, sentinel_kwargs=theirs).master_for(address.service, **options)

    def _unreachable(self, error: Exception) -> FirmUnreachable:
        text = str(error) or type(error).__name__
        for secret in filter(None, (self.address.password, self.config.sentinel_password)):
            text = text.replace(secret, "***")
        text = f"The firm's server at {self.address} cannot be used: {text[:200].rstrip('.')}."
        return FirmUnreachable(printable(text))
