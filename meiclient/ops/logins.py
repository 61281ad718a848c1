"""Trying a port's login, and nothing more.

A session would not do: it sends a request to learn whether a backup is in service, and a backup
that is not takes none (MEI 1.4).
"""

import contextlib
import os

import trio
from attrs import frozen

from meiclient.model.config import Config, PortConfig
from meiclient.model.drop_config import DropConfig
from meiclient.model.parsing.fields import split_address
from meiclient.model.values.symbols import printable
from meiclient.wire import sesm
from meiclient.wire.codes import LoginStatus
from meiclient.wire.errors import WireError
from meiclient.wire.sesm_client import Event, LoggedIn, LoginFailed, SesmClient

_Line = PortConfig | DropConfig

_HANG_UP = 1.0  # seconds for the exchange to close after a logout, which frees the port
_NOT_MEI = "what answers there does not speak SesM. Check the address."
_ADVICE = {
    LoginStatus.BAD_CREDENTIALS: "Check username and computer_id.",
    LoginStatus.BAD_APPLICATION_PROTOCOL: "Check session.application_protocol, or the drop's.",
    LoginStatus.ALREADY_LOGGED_IN: "Is a strategy running?",
}


@frozen
class Login:
    port: str
    address: str
    problem: str | None


async def try_logins(config: Config, timeout: float) -> list[Login]:
    """All ports and drops at once. A backup follows its primary, whose credentials it shares."""
    ports: list[tuple[str, _Line]] = [p for cloud in config.clouds for p in cloud.named_ports()]
    ports += config.named_drops()
    found: dict[str, list[Login]] = {name: [] for name, _ in ports}

    async def try_port(name: str, port: _Line) -> None:
        protocol = (port if isinstance(port, DropConfig) else config.session).application_protocol
        for label, address in (name, port.address), (f"{name} backup", port.backup):
            if address:
                problem = await _try(port, address, protocol, timeout)
                found[name].append(Login(label, address, problem))

    async with trio.open_nursery() as nursery:
        for name, port in ports:
            nursery.start_soon(try_port, name, port)
    return [login for logins in found.values() for login in logins]


async def _try(port: _Line, address: str, protocol: str, timeout: float) -> str | None:
    deadline, stream = trio.current_time() + timeout, None
    client = SesmClient(port.username, port.computer_id, protocol)
    try:
        with trio.fail_at(deadline):
            stream = await trio.open_tcp_stream(*split_address(address))
            await stream.send_all(client.log_in())
            problem = _judge(await _answer(stream, client))
        if problem is None:
            await _log_out(stream, client)
    except trio.TooSlowError:
        if stream:
            return f"it connected, but the login had no answer in {timeout:g} s."
        return f"no connection in {timeout:g} s. Check the address, the route and the firewall."
    except (OSError, UnicodeError) as error:
        return f"cannot connect: {_cause(error)}. Check the address, and that the exchange is up."
    except trio.BrokenResourceError:
        return _judge(None)
    except WireError:
        return _NOT_MEI
    finally:
        if stream:
            stream.socket.close()
    return problem


async def _answer(stream: trio.SocketStream, client: SesmClient) -> bytes | Event | None:
    async for data in stream:
        for answer in client.feed(bytes(data)):
            return answer
    return None


def _judge(answer: bytes | Event | None) -> str | None:
    match answer:
        case LoggedIn():
            return None
        case LoginFailed(sesm.LoginResponse(status)):
            advice = _ADVICE.get(status, "Ask MIAX Trading Operations.")
            return f"login rejected: {status.explanation}. {advice}"
        case sesm.GoodBye(reason, text):
            return f"the exchange said GoodBye: {printable(text)[:200] or reason.explanation}"
        case sesm.EndOfSession():
            return "the exchange has ended its session."
        case None:
            return (
                "it hung up without an answer. A port does so just after a disconnect: try again."
            )
    return _NOT_MEI


async def _log_out(stream: trio.SocketStream, client: SesmClient) -> None:
    with trio.move_on_after(_HANG_UP), contextlib.suppress(trio.BrokenResourceError):
        await stream.send_all(client.log_out())
        while await stream.receive_some():
            pass


def _cause(error: BaseException) -> str:
    """trio wraps the failure of each of a name's addresses."""
    while error.__cause__ or isinstance(error, BaseExceptionGroup):
        error = (
            error.exceptions[0]
            if isinstance(error, BaseExceptionGroup)
            else error.__cause__ or error
        )
    number = getattr(error, "errno", None) or 0
    return (os.strerror(number) if number > 0 else str(getattr(error, "strerror", error))).lower()
