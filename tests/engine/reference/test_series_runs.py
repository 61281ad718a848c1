"""A replay that is read in runs must give the listing that one message at a time gives."""

import operator
import random

import attrs
import pytest

from meiclient import BadMessage
from meiclient.engine.reference import series
from meiclient.wire import mei
from meiclient.wire.codes import Activity, Flag, Increment, OpeningMarket, Right
from tests.rig import Rig


def update(number):
    return mei.SeriesUpdate(
        time=number,
        product_id=2**32 - number,
        underlying=f"U{number // 70}",
        root=f"U{number // 70}{'1' * (number % 3 == 0)}",
        expiry=f"2027{1 + number % 12:02d}15",
        strike=5000 * number,
        right=list(Right)[number % 2],
        opening_time="09:30:00",
        closing_time="16:00:00",
        closing_only=list(Flag)[number % 5 > 0],
        long_term=list(Flag)[number % 7 > 0],
        active=list(Activity)[number % 11 == 0],
        posting_increment=Increment.PENNY,
        acceptance_increment=list(Increment)[number % 3],
        opening_market=OpeningMarket.NYSE,
        priority_width=100 * number,
    )


def history(seed):
    """Three hundred series. All but the first seed have one oddity among them."""
    draw, messages = random.Random(seed), [update(number) for number in range(1, 301)]
    earlier, at = draw.choice(messages[:100]), draw.randrange(100, 300)
    oddities = [
        earlier,
        attrs.evolve(earlier, time=999, active=Activity.INACTIVE),
        attrs.evolve(earlier, time=0, priority_width=1),
        attrs.evolve(update(400), product_id=earlier.product_id),
        attrs.evolve(earlier, time=999, product_id=77_777),
        attrs.evolve(update(400), product_id=0),
        attrs.evolve(update(400), expiry="20271341"),
        attrs.evolve(update(400), right=Right.from_byte(63)),
        mei.Unknown(b"ZZ", update(400).encode()[2:]),
    ]
    messages[at:at] = [oddities[seed % len(oddities)]] if seed else []
    return [message.encode() for message in messages]


flags = operator.attrgetter("active", "closing_only", "long_term")


def listing_after(messages, chunk):
    rig = Rig(listing=2, full_ports=2, opened=False)
    for port in "full1", "full2":
        for message in messages:
            rig.exchange.send(port, message)
    rig.chunk = chunk
    rig.wait(rig.opened)
    rows = [
        (s.symbol, s.underlying, s.product_id, s.tick("3.5"), s.priority_width, *flags(s))
        for s in rig.session.series
    ]
    refused = rig.session.quote_many(rig.session.series.chain(), bid=3.07, bid_size=10)
    rig.flush()
    return rows, sorted(refused), rig.quotes_sent(), len(rig.seen(BadMessage))


@pytest.mark.parametrize("seed", range(10))
def test_runs_load_what_single_messages_do(seed, monkeypatch):
    taken, load_run = [], series.load_run
    monkeypatch.setattr(series, "load_run", lambda *a: taken.append(load_run(*a)) or taken[-1])
    in_runs = listing_after(history(seed), chunk=5000)
    assert sum(taken) > 300  # so the second port's repeats went that way too
    monkeypatch.setattr(series, "load_run", lambda *_: 0)
    assert in_runs == listing_after(history(seed), chunk=5000)
    assert len(in_runs[0]) >= 302
