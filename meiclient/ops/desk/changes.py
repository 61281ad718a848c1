"""What every change goes through: check it with the running strategies, store it, and tell them."""

import datetime

from attrs import frozen

from meiclient.engine.front.basics import commit
from meiclient.host.control.client import Json, NoAnswer, Peer, ask_all
from meiclient.host.firm.store import open_store
from meiclient.host.journal.notes import write_notes
from meiclient.model.config import Config
from meiclient.model.desk.change import Change, Content
from meiclient.model.errors import InvalidArgument, NotListed
from meiclient.model.values.symbols import printable
from meiclient.model.values.times import EXCHANGE_ZONE
from meiclient.ops.status import running_strategies

PATIENCE = 2.0  # seconds for a session to answer what needs no exchange

Answers = dict[Peer, Json | NoAnswer]


@frozen
class Outcome:
    """A change that is stored.

    Attributes:
        changed: False if the store had it already.
        unlisted: What it names and no running strategy lists, though another cloud may.
        sessions: What each running strategy made of it.
    """

    changed: bool
    unlisted: list[str]
    sessions: Answers


def now() -> datetime.datetime:
    return datetime.datetime.now(EXCHANGE_ZONE)


def stored(config: Config, record: str) -> Content:
    """Raises `StorageError`."""
    found = open_store(config).desk_record(record)
    return found.content if found else {}


def answered(answers: Answers) -> dict[Peer, Json]:
    return {peer: each for peer, each in answers.items() if not isinstance(each, NoAnswer)}


def silent(answers: Answers) -> list[str]:
    """A sentence for each that gave no answer."""
    return [str(each) for each in answers.values() if isinstance(each, NoAnswer)]


def carry_out(config: Config, verb: str, change: Change, **arguments: object) -> Outcome:
    """Raises `InvalidArgument` or `StorageError`, and then nothing has changed."""
    arguments["reason"] = change.reason
    checks = ask_all(running_strategies(config), verb, PATIENCE, stage="check", **arguments)
    unlisted = _check(config, list(answered(checks).values()))
    if changed := commit(open_store(config), change):
        write_notes(config, change.notes)
    asleep = {peer: each for peer, each in checks.items() if isinstance(each, NoAnswer)}
    # They are found again, since one that has started meanwhile may have read the store too soon.
    paths = {peer.path for peer in asleep}
    awake = [peer for peer in running_strategies(config) if peer.path not in paths]
    timeout = config.session.request_timeout_ms / 1000 + 2 * PATIENCE
    answers = ask_all(awake, verb, timeout, stage="stored", **arguments)
    return Outcome(changed, unlisted, answers | asleep)


def _check(config: Config, checks: list[Json]) -> list[str]:
    """A name is taken for a slip only if the strategies can see every cloud between them."""
    for refusal in filter(None, (each["refusal"] for each in checks)):
        raise InvalidArgument(printable(refusal))
    for whys in zip(*(each.get("ignored", ()) for each in checks), strict=False):
        if all(whys):  # stored, it would only displace an earlier change that they do obey
            raise InvalidArgument(printable(whys[0]))
    names = checks[0]["unlisted"] if checks else {}
    unlisted = [name for name in names if all(name in each["unlisted"] for each in checks)]
    seen = {cloud for each in checks for cloud in each["clouds"]}
    if unlisted and all(cloud.name in seen for cloud in config.clouds if cloud.ports):
        raise NotListed(printable(max((each["unlisted"][unlisted[0]] for each in checks), key=len)))
    return unlisted
