"""The fault test for a firm: hosts that freeze and die, and a server that is slow, down or empty.

    python -m tests.engine.storm_firm 1000 [FIRST]

The checks read the bytes on the wire, the exchange's book and the hosts' stores.
"""

import logging
import random
import sys

from meiclient import Limits
from meiclient.wire import mei, sesm
from tests.engine.storm import LISTING, NAMES, TIMERS
from tests.engine.storm_fills import Fills
from tests.firm.hosts import Firm
from tests.rig import CANCELS, DOWN, MS, UP, US

LEASE_MS = 500
SIZES = {"a": 10, "b": 11, "c": 12}  # so that the book shows whose a quote is


class FirmStorm:
    def __init__(self, seed, trace=lambda *_: None):
        self.random = r = random.Random(seed)
        self.trace = trace
        names = r.choice(["ab", "ab", "abc"])
        self.fills = Fills(seed, self.expect)
        self.firm = Firm(
            names,
            lease_ms=LEASE_MS,
            market={"listing": LISTING, **self.fills.market(names)},
            shares_fills=True,
            limits=Limits(max_quote_size=40, dead_man_ms=r.choice([400, 60_000])),
            session=TIMERS,
        )
        self.hosts, self.exchange = self.firm.hosts, self.firm.exchange
        self.problems, self.ids = [], set()
        self.killing = {}  # by host and underlying, the request of its latest kill
        self.unlifted = {}  # by a hold's reason, its underlying, until some revive could name it
        self.successor = {}  # by underlying, the process that last added liquidity, and its token
        for host in self.hosts:
            host.on_write = lambda wire, _, host=host: self._watch_write(host)

    def expect(self, condition, problem):
        if not condition:
            self.problems.append(problem)

    def _watch_write(self, host):
        message = host.written[-1].message
        if isinstance(message, sesm.Packet):
            return
        self.trace("   >", host.now // US, host.link.name, message)
        # Spare IDs, for cancels, go by the time of day, which virtual time can hold still.
        is_spare = message.client_message_id > 0xFFFF_FFFF * 63 // 64
        self.expect(is_spare or message.client_message_id not in self.ids, "an ID was used twice")
        self.ids.add(message.client_message_id)
        for each in getattr(message, "quotes", [message] * isinstance(message, mei.EQuote)):
            name = host.session.series.by_id(each.product_id, "1").underlying
            if each.size:
                self._check_owner(host, name)
            elif not host.engine.ownership.leases.problem:
                self._check_spares_others(host, name, "withdrawal")
        if isinstance(message, CANCELS) and not host.engine.ownership.leases.problem:
            for name in [message.underlying] if message.underlying else NAMES:
                kills = [self.killing.get((host, each), False) for each in (name, None)]
                if not any(each is None or (each and not each.done()) for each in kills):
                    self._check_spares_others(host, name, "cancel")

    def _check_owner(self, host, name):
        """Never two owners: once one has quoted, no other may until it has been granted anew."""
        token = host.engine.ownership.leases.held.get(("MM01", name), -1)
        last, highest = self.successor.get(name, (None, 0))
        is_next = token > highest or (last is host.link and token == highest)
        self.expect(is_next, f"{host.link.name} quoted {name} after its lease had gone")
        self.successor[name] = host.link, token

    def _check_spares_others(self, host, name, what):
        """Unless it cannot find out, or has a hold to obey, or was asked and never owned it."""
        leases, pair = host.engine.ownership.leases, ("MM01", name)
        last, highest = self.successor.get(name, (None, 0))
        has_lost = pair in leases.held and leases.held[pair] < highest
        has_lost |= bool(leases.taken_by(*pair)) and last is not host.link
        self.expect(not has_lost, f"a {what} by {host.link.name} hit the next owner of {name}")

    # The strategies.

    def awake(self):
        return [host for host in self.hosts if not host.frozen and host.opened.done()]

    def quote(self, host, name):
        series = self.random.choice(host.session.series.chain(name)[:3])
        bid = self.random.randint(90, 99) / 100
        host.session.quote(series, bid=(bid, SIZES[host.name]), ask=("1.20", SIZES[host.name]))

    def withdraw(self, host, name):
        host.session.withdraw(host.session.series.chain(name))

    def equote(self, host, name):
        host.session.equote(host.session.series.chain(name)[0], "bid", "0.90", 1, "ioc")

    def take_over(self, host, name):
        host.session.take_over(name, force=self.random.random() < 0.3)
        self.quote(host, name)

    def stand_by(self, host, name):
        taken = host.ask(lambda firm: firm.stand_by([("MM01", name)], for_ever=False))
        session = host.session
        taken.on_done(lambda _: session.take_over(name))

    def mass_cancel(self, host, name):
        _ = (
            host.session.mass_cancel(name)
            if self.random.random() < 0.7
            else host.session.cancel_all()
        )

    def kill(self, host, name):
        name, reason = (
            self.random.choice([name, name, None]),
            f"kill {len(self.killing)} {host.now}",
        )
        self.killing[host, name] = None  # its cancel is written inside the call
        self.killing[host, name] = host.session.kill(reason, name)
        self.unlifted[host.driver.holds.ids(name)] = name

    def revive(self, host, name):
        """It may end whatever its host has heard of by the time that it is answered."""
        name = self.random.choice([name, *(each.underlying for each in host.driver.holds.active())])
        self.unlifted = {
            ids: each
            for ids, each in self.unlifted.items()
            if each != name or not any(self._knows(other, ids) for other in (host, None))
        }
        request = host.session.revive("storm", name)
        self.firm.run(3000, until=request.done)

    def _knows(self, host, ids):
        records = host.store.holds() if host else self.firm.server.holds.values()
        could_be_told = host is None and any(not each.link.is_cut for each in self.awake())
        return any(ids & each.ids for each in records) or could_be_told

    def trade(self, host, name):
        trade = self.random.choice([self.exchange.buy, self.exchange.sell])
        trade(self.random.choice(host.session.series.chain(name)[:3]), self.random.choice([1, 4]))

    # The faults.

    def freeze(self, host, _):
        host.frozen = True

    def die(self, host, _):
        host.kill()

    def leave(self, host, _):
        closed = host.session.close()
        self.firm.run(5000, until=closed.done)
        self.firm.run(200)
        host.kill()

    def delay(self, host, _):
        host.server_delay = self.random.choice([1, 1, 1, 20, 120, 700]) * MS
        way = self.random.choice([UP, DOWN])
        host.latency[f"1/{host.name}", way] = self.random.choice([50, 2000, 15_000]) * US

    def cut(self, host, _):
        setattr(host.link, self.random.choice(["is_cut", "loses_answers"]), True)

    def disconnect(self, host, _):
        host.cut(f"1/{host.name}")

    def stop_server(self, *_):
        self.firm.server.is_up = False

    def empty_server(self, *_):
        self.firm.server.restart()

    def mend(self, host):
        host.link.is_cut = host.link.loses_answers = False
        self.firm.server.is_up, host.server_delay = True, MS
        if host.dead:
            host.start(opened=False)
        host.frozen = False

    # The run.

    def run(self, steps=120):
        r = self.random
        weights = {
            self.quote: 30,
            self.take_over: 14,
            self.trade: 8,
            self.withdraw: 5,
            self.equote: 3,
            self.stand_by: 3,
            self.mass_cancel: 2,
            self.kill: 1,
            self.revive: 3,
            self.freeze: 4,
            self.delay: 3,
            self.die: 0.7,
            self.leave: 0.7,
            self.cut: 1.5,
            self.disconnect: 0.7,
            self.stop_server: 0.7,
            self.empty_server: 1,
        }
        for action in r.choices(list(weights), list(weights.values()), k=steps):
            if awake := self.awake():
                host, name = r.choice(awake), r.choice(NAMES)
                self.trace(self.firm.now // US, action.__name__, host.link.name, name)
                action(host, name)
            self.fills.step(self.firm)
            if r.random() < 0.2:
                self.mend(host := r.choice(self.hosts))
                self.trace(self.firm.now // US, "mend", host.link.name)
            if r.random() < 0.6:
                self.firm.run(r.choice([0.1, 2, 2, 10, 40, 40, 150, 600]))
            assert not self.problems, self.problems[0]
        self.check_end()
        assert not self.problems, self.problems[0]

    def check_end(self):
        for host in self.hosts:
            self.mend(host)
        self.firm.run(3000)
        held = [{each.underlying for each in host.driver.holds.active()} for host in self.hosts]
        self.expect(all(each == held[0] for each in held), f"the hosts disagree on holds: {held}")
        self.expect(held[0] >= set(self.unlifted.values()), "a hold was lost")
        self.expect(not any(host.driver.firm.outage for host in self.hosts), "an outage stayed")
        owned = [pair for host in self.hosts for pair in host.driver.firm.owned()]
        self.expect(len(owned) == len(set(owned)), f"two own one of {owned}")
        self.fills.check_end(self.firm)

        last = self.hosts[-1]
        for name in sorted(held[0], key=bool):
            last.run(3000, until=last.session.revive("the end", name).done)
        self.firm.run(200)
        last.wait(last.session.take_over(NAMES, force=True))
        for name in NAMES:
            self.quote(last, name)
        self.firm.run(50)
        for host in self.hosts[:-1]:
            host.wait(host.session.close())
        book = [each.size for each in self.exchange.quotes().values()]
        self.expect(book == [SIZES[last.name]] * 6, f"the last owner's book is {book}")


def try_seed(seed):
    try:
        FirmStorm(seed).run()
    except Exception as error:
        return f"seed {seed} failed: {error!r}"
    return None


if __name__ == "__main__":
    logging.getLogger("meiclient").setLevel(logging.ERROR)
    count, first = map(int, [*sys.argv[1:], 0][:2])
    if count == 1:
        FirmStorm(first, trace=print).run()
    failures = list(filter(None, map(try_seed, range(first, first + count))))
    print(*failures, f"{count - len(failures)} passed, {len(failures)} failed", sep="\n")
    sys.exit(bool(failures))
