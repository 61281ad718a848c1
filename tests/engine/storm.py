"""The fault test: a seeded storm of commands, fills, busts, protections, outages and restarts.

    python -m tests.engine.storm 10000        # seeds 0 to 9999, on every core
    python -m tests.engine.storm 1 --first 42 # one seed again, with its steps printed

The checks read the bytes on the wire and the exchange's own state, never the engine's.
"""

import argparse
import collections
import contextlib
import hashlib
import logging
import multiprocessing
import random
import sys
import traceback
from decimal import Decimal

import numpy as np

from meiclient import DayEnded, EQuoteState, InvalidArgument, Limits, Series, Side
from meiclient.sim import Exchange, Listing, Port, Settings, Underlying
from meiclient.wire import mei, sesm
from tests.engine.storm_clearing import Clearing
from tests.engine.storm_pegs import MAX_MOVE, SPOT, Peg, PegModel
from tests.rig import CANCELS, DOWN, MS, RESETS, SECOND, UP, US, Rig

NAMES = ("AAA", "BBB", "CCC")
STRIKES = range(10, 30)  # enough series to fill a block, and to use both ports of a cloud
LISTING = Listing(
    [Underlying(name, spot=30, volatility=0.3) for name in NAMES],
    [f"{name:<6}270115C{strike * 1000:08d}" for name in NAMES for strike in STRIKES],
)
MAX_SIZE, MAX_POSITION, MAX_PRICE = 40, 60, Decimal("1.28")
TIMERS = {
    "heartbeat_ms": 500,
    "silence_ms": 1100,
    "reconnect_ms": 5,
    "reconnect_max_ms": 300,
    "backup_after_ms": 30,
    "stale_request_ms": 100,
    "request_timeout_ms": 1000,
    "cancel_timeout_ms": 1000,
}
ANSWERS = (mei.BulkQuoteResponse, mei.EQuoteResponse, mei.ComplexEQuoteResponse)


class Storm:
    def __init__(self, seed, trace=lambda *_: None):
        self.random = r = random.Random(seed)
        self.trace = trace
        self.calm = r.random() < 0.4  # no connection is ever lost
        self.mpids = ["MM01", "MM02"][: r.choice([1, 1, 2])]
        copies = r.choice(["originating", "always"])
        kinds = ["full"] * r.choice([1, 2, 2]) + ["limited"] * r.choice([0, 1])
        groups = r.choice([["one"], ["one"], ["one", "two"]])
        ports = []
        for n, kind in enumerate(kinds):
            group, backup = r.choice(groups), r.random() < 0.15
            routing = {"executions": copies, "cancels": copies}
            purge = kind == "full" or r.random() < 0.5
            ports.append(
                Port(f"{kind}{n}", kind, backup=backup, group=group, purge=purge, **routing)
            )
        ports += [Port("priority", "priority")] * r.choice([0, 1, 1])
        late_fills = r.choice([0, 0, 0, 2])
        self.clearing = Clearing(seed, self.expect)
        # A session is not meant to survive replaced_equote_keeps_id or reserved_spaces_disconnect.
        apart = random.Random(f"answers {seed}")  # which leaves each seed's storm as it was
        settings = Settings(
            arm=r.choice([None, (150, 1000)]),
            single_side_protection=r.random() < 0.2,
            rejected_replacement_cancels=r.random() < 0.5,
            already_cancelled_protects=r.random() < 0.5,
            equote_cancels_on_purge=r.random() < 0.5,
            notices_before_answer=r.random() < 0.5,
            entries_in_rejected_block=r.random() < 0.5,
            sync_complete_without_replay=r.random() < 0.5,
            complex_enabled=r.random() < 0.8,
            backup_ignores_requests=r.random() < 0.3,
            backup_rejects_cancels=r.random() < 0.5,
            notice_of_disconnect_purge=r.random() < 0.5,
            notice_of_close=r.random() < 0.5,
            halt_notice_before_fills=r.random() < 0.5,
            notices_share_time=apart.random() < 0.5,
            complex_off_is_unsupported=apart.random() < 0.5,
            unknown_symbol_disconnects=apart.random() < 0.3,
            reconnect_pause_ms=r.choice([0, 0, 20]),
            execution_delay_ms=late_fills,
            silence_ms=700,
            **self.clearing.answers,
        )
        self.window = r.choice([1, 2, 4, 4])
        self.market = {
            "listing": LISTING,
            "mpids": self.mpids,
            "clouds": r.choice([1, 1, 2]),
            "ports": ports,
            "settings": settings,
            "drops": self.clearing.drops,
        }
        self.rig = Rig(
            **self.market,
            limits=Limits(max_quote_size=MAX_SIZE, max_position=MAX_POSITION, max_price=MAX_PRICE),
            session={
                "window": self.window,
                "late_fill_ms": 50 * late_fills,
                "probe_backup": not settings.unknown_symbol_disconnects,
                **TIMERS,
            },
            opened=False,
        )
        self.rig.disk_delay = r.choice([None, None, 20 * US, 3000 * US])
        self.sweeps_late = r.random() < 0.5  # as those of a large underlying are
        trace(ports, settings, self.mpids, self.rig.disk_delay, self.sweeps_late)
        self.rig.on_write, self.rig.on_read = self._watch_write, self._watch_read
        self.digest = hashlib.sha256()
        self.unanswered = collections.defaultdict(dict)  # with the pairs that each one quotes
        self.framers = collections.defaultdict(sesm.Framer)
        self.resets = collections.Counter()
        self.problems = []
        self._begin_day()
        self.hot = r.sample(self.everything, r.choice([1, 2, 4]))
        for _ in self.exchange.ports:
            self.delay()

    def _begin_day(self):
        self.exchange = self.rig.exchange
        self.ids = set()
        self.delivered = set()  # Execution IDs that have reached this process
        self.sealed = set()  # pairs with a confirmed cancel, and no reset asked for since
        self.restarted = self.amnesia = False
        self.same_number = self.unknowable = False
        self.clearing.begin_day(self.exchange, self.mpids)
        self._opened()
        legs = [(self.chains["AAA"][0], 1), (self.chains["AAA"][1], -2)]
        self.strategy_id = self.exchange.add_strategy(legs)

    def _opened(self):
        for table in self.rig.engine.quotes.tables.values() if self.sweeps_late else ():
            table.swept_at_once = 0
        self.rig.run(30_000, until=self.rig.opened.done)
        self.session = self.rig.session
        self.chains = {name: self.session.series.chain(name) for name in NAMES}
        self.everything = [series for chain in self.chains.values() for series in chain]
        self.equotes, self.auctions, self.requests = [], [], []
        self.wanted = {}  # the newest for each side, until it is sent or called off
        self.pegs = PegModel(self.expect)
        has_backups = any(port.backup for port in self.market["ports"])
        self.clearing.opened(self.session, has_other_streams=self.restarted or has_backups)

    # What goes over the wire.

    def _watch_write(self, wire, packet):
        self.digest.update(wire.name.encode() + packet)
        message = self.rig.written[-1].message
        if isinstance(message, sesm.Packet):
            return
        self.trace("   >", self.rig.now // US, wire.name, message)
        key = wire.name.split("/")[0], message.client_message_id
        self.expect(key not in self.ids, f"the ID {key} was used twice")
        self.ids.add(key)
        if not isinstance(message, CANCELS):
            self.unanswered[wire][message.client_message_id] = set()
            self.expect(len(self.unanswered[wire]) <= self.window, "the window was exceeded")
        if isinstance(message, RESETS):
            out = [
                pairs for w, ids in self.unanswered.items() if w.attached for pairs in ids.values()
            ]
            pair = message.mpid, message.underlying
            self.expect(not any(pair in pairs for pairs in out), "a reset could overtake quotes")
        self.expect("priority" not in wire.name or message.layout.code == b"xk", "priority port")
        for each in getattr(message, "quotes", [message] * isinstance(message, mei.EQuote)):
            self.expect(each.size <= MAX_SIZE, "a size passed its limit")
            self.expect(each.price <= MAX_PRICE * 10_000, "a price passed its limit")
        for index, each in enumerate(getattr(message, "quotes", ())):
            if each.size:
                series = self.session.series.by_id(each.product_id, key[0])
                self.unanswered[wire][key[1]].add((message.mpid, series.underlying))
                side = message.mpid, series, each.side
                level = self.wanted.pop(side, None)
                if level == "pegged":
                    self.wanted[side] = level
                    self.pegs.on_quote(side, (*key, index), each)
                elif level != (each.price / 10_000, each.size):
                    self.problems.append(f"{each} was sent for {series}, and {level} was wanted")

    def _watch_read(self, wire, data):
        if wire.name.startswith("drop"):
            return
        for kind, payload in self.framers[wire].feed(data):
            payload = payload[8:] if kind == sesm.SEQUENCED else payload
            if kind in (sesm.SEQUENCED, sesm.UNSEQUENCED) and payload[:2] != b"SU":
                message = mei.decode(payload)
                self.trace("   <", self.rig.now // US, wire.name, message)
                cloud = wire.name.split("/")[0]
                if isinstance(message, mei.BulkQuoteResponse):
                    self.pegs.on_answer(cloud, message)
                if isinstance(message, mei.Execution):
                    if message.execution_id not in self.delivered:
                        ref = cloud, message.client_message_id, message.quote_index
                        self.pegs.on_fill(ref, message.size)
                    self.delivered.add(message.execution_id)
                elif isinstance(message, ANSWERS) or not hasattr(message, "time"):
                    self.unanswered[wire].pop(message.client_message_id, None)

    def expect(self, condition, problem):
        """Noted, not raised, because the engine carries on past a callback that raises."""
        if not condition:
            self.problems.append(problem)

    # The strategy.

    def pick(self):
        r = self.random
        return r.choice(self.hot if r.random() < 0.8 else self.everything)

    def view(self):
        return self.session.mpid(self.random.choice(self.mpids))

    def size(self):
        return self.random.choice([10, 10, 10, 20, 20, 30, 30, 40, 40, 5, 41])

    def quote(self):
        r = self.random
        middle = r.randint(100, 126)
        sides = {"bid": (middle - r.randint(0, 3)) / 100, "ask": (middle + r.randint(1, 3)) / 100}
        sides = {name: (price, self.size()) for name, price in sides.items()}
        sides.pop(r.choice(["bid", "ask", None, None, None]), None)
        terms = {"post_only": r.random() < 0.1, "refill": r.random() < 0.8}
        mpid, series = r.choice(self.mpids), self.pick()
        self.wanted.update({(mpid, series, Side(name)): level for name, level in sides.items()})
        self.session.mpid(mpid).quote(series, **sides, **terms)

    def quote_many(self):
        r, chain = self.random, self.chains[self.random.choice(NAMES)]
        chain = chain + self.chains[r.choice(NAMES)] if r.random() < 0.3 else chain
        middle = np.array([r.choice([1.1, 1.1, 1.13, 1.2, np.nan]) for _ in range(len(chain))])
        size, move = r.choice([10, 30]), r.choice([0, 0, "0.04"])
        mpid = r.choice(self.mpids)
        for series, price in zip(chain, middle.tolist(), strict=True):
            self.wanted[mpid, series, Side.BID] = round(price - 0.01, 2), size
            self.wanted[mpid, series, Side.ASK] = round(price + 0.01, 2), size
        self.session.mpid(mpid).quote_many(
            chain, bid=middle - 0.01, bid_size=size, ask=middle + 0.01, ask_size=size, min_move=move
        )

    def peg(self):
        r, name, mpid = self.random, self.pick().underlying, self.random.choice(self.mpids)
        chain = self.chains[name]
        chain = chain[[each in self.hot or r.random() < 0.3 for each in chain]]
        deltas = [r.choice([-1, -0.3, 0.05, 0.55, 1]) for _ in range(len(chain))]
        size, age, cents = self.size(), r.choice([20, 500, 60_000]), r.choice([100, 110, 111])
        sides = r.choice([["bid"], ["ask"], ["bid", "ask"], ["bid", "ask"]])
        terms = {"spot": SPOT, "delta": deltas, "max_move": MAX_MOVE, "max_age_ms": age}
        for side, edge in ("bid", -2), ("ask", 2):
            if side in sides:
                terms |= {side: (cents + edge) / 100, f"{side}_size": size}
                for series, delta in zip(chain, deltas, strict=True):
                    self.wanted[mpid, series, Side(side)] = "pegged"
                    self.pegs.pegs[mpid, series, Side(side)] = Peg(
                        cents + edge, delta, size, age * MS
                    )
        if r.random() < 0.7:
            self.tick(name)
        self.session.mpid(mpid).peg(chain, post_only=r.random() < 0.1, **terms)

    def tick(self, name=None):
        r, name = self.random, name or self.pick().underlying
        spot = SPOT + r.randint(-15, 15) / 100 if r.random() < 0.93 else r.choice([31, np.nan])
        self.pegs.spots[name] = spot, self.rig.now
        self.session.set_spot(name, spot)

    def withdraw(self):
        r = self.random
        target = self.pick() if r.random() < 0.7 else self.chains[r.choice(NAMES)]
        mpid, side = r.choice(self.mpids), r.choice([None, *Side])
        for series in [target] if isinstance(target, Series) else target:
            for each in [side] if side else Side:
                self.wanted.pop((mpid, series, each), None)
        self.session.mpid(mpid).withdraw(target, side)

    def equote(self):
        r = self.random
        series, side, kind, event = self.pick(), r.choice(list(Side)), "ioc", 0
        if self.auctions and r.random() < 0.6:
            (series, side, event), kind = r.choice(self.auctions[-2:]), "aoc"
        strategies = list(self.session.complex_strategies)
        if series is None or (kind == "ioc" and r.random() < 0.2):
            if strategies:
                enter = self.view().complex_equote
                self.equotes.append(enter(strategies[0], side, "-1.10", 7, kind, event))
            return
        price = r.randint(100, 130) / 100
        self.equotes.append(self.view().equote(series, side, price, self.size(), kind, event))

    def amend(self):
        if self.equotes:
            equote = self.random.choice(self.equotes[-3:])
            cancel = self.random.random() < 0.5
            self.requests.append(equote.cancel() if cancel else equote.replace("1.10", 12))

    def mass_cancel(self):
        r = self.random
        names, scope = [r.choice(NAMES)], r.choice(["all", "all", "quotes", "simple", "complex"])
        names = NAMES if r.random() < 0.2 and scope != "quotes" else names
        if scope != "complex":
            self.wanted = {k: v for k, v in self.wanted.items() if k[1].underlying not in names}
        session = self.session
        request = session.cancel_all(scope) if names is NAMES else session.mass_cancel(names, scope)
        self.requests.append(request)
        resets = self.resets.copy()

        def seal(request):
            if request._future.error is None and scope != "complex":
                pairs = [(mpid, name) for mpid in self.mpids for name in names]
                self.sealed.update(pair for pair in pairs if self.resets[pair] == resets[pair])
                self.check_step()

        request.on_done(seal)
        if r.random() < 0.4:  # straight back in, with the cancel still on its way
            self.reset(names)
            r.choice([self.quote, self.quote_many])()

    def reset(self, names=None):
        mpid, names = self.random.choice(self.mpids), names or self.random.sample(NAMES, 2)
        view, pairs = self.session.mpid(mpid), [(mpid, name) for name in names]
        self.resets.update(pairs)
        self.sealed.difference_update(pairs)
        recover = view.take_over if self.random.random() < 0.3 else view.reset_protection
        self.requests.append(recover(names))

    def overtake(self):
        """A protection and its reset come while quotes are on a slow port."""
        r, name = self.random, self.random.choice(NAMES)
        self.rig.latency[self.port(), r.choice([UP, DOWN])] = 15_000 * US
        self.quote_many()
        self.rig.run(r.choice([0.01, 1]))
        self.exchange.purge(name)
        self.reset([name])
        self.rig.run(1)

    def reset_single_side(self):
        self.requests.append(self.view().reset_single_side(self.random.choice([None, self.pick()])))

    def flush(self):
        self.requests.append(self.session.flush())

    # The market.

    def trade(self):
        r = self.random
        for trade in r.sample([self.exchange.buy, self.exchange.sell], r.choice([1, 2])):
            trade(self.pick(), r.choice([1, 4, 10, 40, 80]))

    def rest_an_order(self):
        r, series = self.random, self.pick()
        self.exchange.cancel_orders(series)
        self.exchange.place_order(series, r.choice(list(Side)), "1.12", r.choice([3, 50]))

    def auction(self):
        r = self.random
        series, side = r.choice([self.pick(), self.pick(), None]), r.choice(list(Side))
        target, price = (series, "1.10") if series else (self.strategy_id, "-1.10")
        event = self.exchange.start_auction(target, side, price, 25, duration_ms=r.choice([2, 30]))
        self.auctions.append((series, Side.ASK if side is Side.BID else Side.BID, event))

    def protect(self):
        r, exchange = self.random, self.exchange
        name, mpid = r.choice(NAMES), r.choice(self.mpids)
        match r.choice(["arm", "arm", "purge", "halt"]):
            case "arm":
                exchange.trip_arm(name, mpid=mpid)
            case "purge":
                exchange.purge(name, mpid=mpid)
            case "halt":
                exchange.halt(name)
                exchange.open(name)

    def delist(self):
        self.exchange.set_active(self.pick(), self.random.random() < 0.6)

    def stumble(self):
        self.exchange.answer_next(self.random.choice(["cancel", "reset"]), "I")

    # The network, and the machines.

    def port(self):
        return self.random.choice([name for name in self.exchange.ports if "backup" not in name])

    def delay(self):
        delay = self.random.choice([10, 50, 300, 2000, 15_000]) * US
        self.rig.latency[self.port(), self.random.choice([UP, DOWN])] = delay

    def disconnect(self):
        r, port = self.random, self.port()
        match r.choice(["cut", "cut", "drop", "down", "restore", "restore", "backup", "goodbye"]):
            case "cut":
                self.rig.cut(port, lose_requests=r.random() < 0.5)
            case "drop" | "down" as how:
                self.exchange.drop(port, stay_down=how == "down", noticed=r.random() < 0.8)
            case "restore":
                self.exchange.restore()
            case "backup" if f"{port}-backup" in self.exchange.ports:
                self.exchange.promote_backup(port)
            case _:
                self.exchange.goodbye(port)

    def restart_exchange(self):
        self.restarted = True
        self.exchange.restart(renumber=self.random.random() < 0.7)
        self.auctions = []

    def restart_under_the_same_number(self):
        """Every port has read more than the new session has, so none can resume by chance."""
        self.exchange.restore()
        self.rig.run(1500)
        self.exchange.set_system_status("P")
        self.rig.settle()
        self.exchange.configure(restart_keeps_session_id=True)
        self.restart_exchange()
        self.same_number = True
        self.exchange.configure(restart_keeps_session_id=False)
        self.rig.run(400)

    def midnight(self):
        """The next day has the same session number, and uses the IDs again in another order."""
        r, rig = self.random, self.rig
        if r.random() < 0.7:
            self.exchange.drop(r.choice([None, self.port()]), stay_down=True)
            self.exchange.end_session()
            rig.run(100)
        rig.wall_offset += 86_400 * SECOND
        if self.exchange.logged_in:  # a line that is still up is one of the old day's
            rig.run(5000, until=lambda: "closed" in repr(self.session))
            rig.settle()
        rig.exchange = Exchange(rig.now, **self.market)
        rig.exchange.configure(restart_keeps_session_id=True)
        rig.exchange.restart(renumber=True)
        rig.exchange.configure(restart_keeps_session_id=False)
        for _ in range(300):  # so that yesterday's sequence numbers are good too
            rig.exchange.set_system_status("P")
        logins = len(rig.sent(sesm.LoginRequest))
        rig.run(1100)
        self.quote_many()
        rig.run(3000)
        self.expect(len(rig.sent(sesm.LoginRequest)) == logins, "yesterday's session logged in")
        ended = self.session.close()._future.error
        self.expect(isinstance(ended, DayEnded), f"the session ended with {ended!r}")
        rig.start(opened=False)
        self._begin_day()

    def test_session(self):
        """A port misses its end. Nothing trades meanwhile, since a test's fills do not count."""
        self.rig.run(40)
        self.audit()
        self.exchange.set_system_status("1")
        self.rig.settle()
        self.exchange.drop(self.port(), stay_down=True)
        self.exchange.set_system_status("2")
        self.rig.settle()
        for name in NAMES:
            why_not = self.session.mpid(self.mpids[0]).underlyings[name].why_not() or ""
            self.expect("test" not in why_not, why_not)

    def restart_process(self):
        self.exchange.restore()
        self.amnesia = self.restarted  # no replay has the fills of an earlier exchange session
        self.unknowable = self.same_number  # and its number may not show that there was one
        self.delivered, self.sealed = set(), set()
        self.rig.start(opened=False)
        self._opened()

    def pass_time(self):
        self.rig.run(self.random.choice([0.01, 0.05, 0.1, 0.3, 1, 5, 40]))

    # The run.

    def run(self, steps=200):
        weights = {
            self.pass_time: 30,
            self.quote: 30,
            self.quote_many: 3,
            self.peg: 6,
            self.tick: 14,
            self.trade: 14,
            self.withdraw: 3,
            self.equote: 5,
            self.amend: 2,
            self.mass_cancel: 2,
            self.reset: 7,
            self.overtake: 1,
            self.audit: 2,
            self.reset_single_side: 1,
            self.flush: 1,
            self.rest_an_order: 1,
            self.auction: 2,
            self.protect: 2,
            self.delist: 1,
            self.stumble: 0.5,
            self.delay: 4,
            self.disconnect: 0 if self.calm else 3,
            self.restart_exchange: 0 if self.calm else 0.3,
            self.restart_under_the_same_number: 0 if self.calm else 0.1,
            self.midnight: 0 if self.calm else 0.15,
            self.test_session: 0 if self.calm else 0.15,
            self.restart_process: 0 if self.calm else 0.3,
        }
        if self.clearing.drops:
            weights[self.clearing.amend] = 8
            weights[self.clearing.hedge] = 3
            weights[self.clearing.restart_drops] = 0 if self.calm else 0.2
            weights[self.restart_process] *= 3
        for action in self.random.choices(list(weights), list(weights.values()), k=steps):
            self.trace(self.rig.now // US, action.__name__)
            with contextlib.suppress(*_control_errors(action)):
                action()
            if self.random.random() < 0.6:
                self.rig.poll_now()
            if action == self.pass_time:
                self.check_step()
            assert not self.problems, self.problems[0]
        self.exchange.restore()
        self.rig.run(500 if self.calm else 3000)
        self.audit()
        self.check_end()
        assert not self.problems, self.problems[0]
        return self.digest.hexdigest()

    def resting(self):
        return [each for mpid in self.mpids for each in self.exchange.quotes(mpid=mpid).values()]

    def check_step(self):
        resting = self.resting()
        if leaked := [each for each in resting if (each.mpid, each.symbol[:3]) in self.sealed]:
            self.problems.append(f"{leaked[0]} rests after a confirmed mass cancel")
        if self.amnesia:
            return
        worst = collections.Counter()
        for fill in self.exchange.executions:
            worst[fill.symbol, Side.BID] += fill.signed_size
            worst[fill.symbol, Side.ASK] -= fill.signed_size
        for each in resting + [e for mpid in self.mpids for e in self.exchange.equotes(mpid=mpid)]:
            worst[each.symbol, each.side] += each.size if each.symbol else 0
        for key, contracts in worst.items():
            limit = MAX_POSITION + self.clearing.amended[key[0]]
            self.expect(contracts <= limit, f"{key} could reach {contracts} contracts")

    def audit(self):
        """Let everything in the pipes arrive, and compare the two books."""
        for _ in range(50):
            self.rig.settle()
            fills = len(self.exchange.executions)
            self.rig.run(3)  # for a fill that the exchange sends late
            if self.rig.is_quiet() and fills == len(self.exchange.executions):
                break
        self.check_step()
        may_wait = not all(each.done() for each in self.requests)  # a move, for a reset's answer
        for mpid in self.mpids:
            book, quotes = self.exchange.quotes(mpid=mpid), self.session.mpid(mpid).quotes
            for name, chain in self.chains.items():
                ours = quotes[chain]
                for side, prices, sizes, doubts, pegged in (
                    (Side.BID, ours.bid, ours.bid_size, ours.bid_in_doubt, ours.bid_pegged),
                    (Side.ASK, ours.ask, ours.ask_size, ours.ask_in_doubt, ours.ask_pegged),
                ):
                    self.expect(not (self.calm and doubts.any()), f"{mpid} {name} is in doubt")
                    for index in np.flatnonzero(~doubts):
                        symbol = f"{name:<6}270115C{STRIKES[index] * 1000:08d}"
                        theirs = book.get((symbol, side))
                        level = (float(theirs.price), theirs.size) if theirs else None
                        if level != ((prices[index], sizes[index]) if sizes[index] else None):
                            self.problems.append(f"{mpid} {symbol} {side} is really {theirs}")
                        key = mpid, chain[index], side
                        if pegged[index] and not may_wait:
                            self.pegs.audit(key, theirs, self.rig.now)
                        elif theirs and not may_wait and self.wanted.get(key) == "pegged":
                            self.problems.append(f"{theirs} rests, though its peg has ended")

    def check_end(self):
        session, fills = self.session, self.exchange.executions
        self.expect(all(port.up for port in session.statistics().ports), "a port never came back")
        self.expect(all(each.done() for each in self.requests + self.equotes), "a request hangs")

        # A fill can be lost only with the exchange session that held it, and then we must say so.
        lost = [fill for fill in fills if fill.execution_id not in self.delivered]
        is_told = self.restarted and (self.clearing.drops or not session.positions.complete)
        self.expect(not lost or is_told or self.unknowable, f"lost {lost}")
        expected = collections.Counter()
        for fill in fills:
            expected[fill.symbol] += fill.signed_size * (fill not in lost)
        positions = {series.symbol: net for series, net in session.positions.items()}
        if self.clearing.drops:
            self.clearing.check_positions()
        else:
            self.expect(positions == {s: n for s, n in expected.items() if n}, "positions differ")
        self.expect(len(session.executions) == len(fills) - len(lost), "executions differ")

        for equote in self.equotes:
            over = equote.finished().done() or equote.state is EQuoteState.IN_DOUBT
            self.expect(over, f"{equote} never ended")
        self.check_nothing_is_held_back()
        self.check_leaving()

    def check_nothing_is_held_back(self):
        """Exposure that leaks is safe, so only this shows it: every limit has all its room."""
        session, rig = self.session, self.rig
        self.exchange.configure(arm=None)
        for series in self.everything:
            self.exchange.cancel_orders(series)
        for _ in range(2):  # the first may use up a scripted "still in progress"
            request = session.cancel_all()
            rig.run(5000, until=request.done)
        request.result()
        rig.run(2800)
        session.positions.reconciled()
        if any(rig.engine.checks.exposure):
            # An idle port's proof that no fill is coming can take 3.2 s: two of its checks, the
            # silence and the late fills that it allows for, and the exchange's next heartbeat.
            rig.run(400)
        left = [side for side, size in enumerate(rig.engine.checks.exposure) if size]
        self.expect(not left, f"exposure is left on the sides {left}")

    def check_leaving(self):
        """With quotes up, and perhaps after the close, it leaves an empty book and no orphan."""
        self.reset(NAMES)
        self.quote_many()
        self.rig.settle()
        if self.random.random() < 0.5:
            self.exchange.set_system_status("C")
        self.rig.wait(self.session.close())
        self.rig.settle()
        self.expect(not self.resting(), "quotes rest after the session has closed")
        self.expect(not self.rig.store.orphans(), "the next process would find orphans")


def _control_errors(action):
    """The exchange refuses to start an auction on an inactive series, say."""
    market = ("auction", "rest_an_order", "trade")
    return (InvalidArgument,) if action.__name__ in market else ()


def try_seed(seed):
    try:
        Storm(seed).run()
    except Exception as error:
        where = traceback.extract_tb(error.__traceback__)[-1]
        return f"seed {seed} failed: {error!r} in {where.name}"
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    logging.getLogger("meiclient").setLevel(logging.ERROR)
    if arguments.count == 1:
        print(Storm(arguments.first, trace=print).run())
        return
    seeds = range(arguments.first, arguments.first + arguments.count)
    failed = 0
    with multiprocessing.get_context("fork").Pool() as pool:
        for failure in filter(None, pool.imap_unordered(try_seed, seeds, chunksize=10)):
            failed += 1
            print(failure, flush=True)
    print(f"{len(seeds) - failed} passed, {failed} failed")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
