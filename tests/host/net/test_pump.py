"""Counts of interpreted calls, which are steady where timings are not."""

import contextlib
import sys
from pathlib import Path

import pytest

import meiclient
from meiclient.engine.front.basics import is_compiled
from meiclient.host.journal.journal import Journal
from meiclient.host.net.pump import Pump
from meiclient.sim import Listing
from tests.desk import Desk

pytestmark = pytest.mark.skipif(not is_compiled(), reason="every call is interpreted")
PACKAGE = str(Path(meiclient.__file__).parent)


@contextlib.contextmanager
def interpreted_calls(calls):
    def note(frame, event, _):
        if event == "call" and frame.f_code.co_filename.startswith(PACKAGE):
            calls.append(frame.f_code.co_qualname)

    sys.setprofile(note)
    try:
        yield
    finally:
        sys.setprofile(None)


class Line:
    """A socket that leads to the desk's exchange, which answers only when told to."""

    def __init__(self, desk):
        self.desk, self.far_end, self.sent = desk, desk.wires[0].far_end, []

    def fileno(self):
        return -1

    def send(self, data):
        self.sent.append(data)
        return len(data)

    def recv(self, size):
        return self.answers

    def answer(self):
        self.far_end.queue(b"".join(self.sent), self.desk.now)
        self.desk.exchange.tick(self.desk.now)
        self.sent, self.answers = [], self.far_end.take()


def test_a_window_of_quotes_goes_from_socket_to_socket_with_no_interpreted_call(tmp_path):
    desk = Desk(listing=Listing.generate(2000))
    line, handle, journal = Line(desk), desk.wires[0].handle, Journal(tmp_path, desk.config.journal)
    recorder = journal.connection("full1", ("127.0.0.1", 1), ("127.0.0.1", 2))
    pump = Pump(line, 1 << 16, handle, desk.driver, recorder, pytest.fail)
    handle.write = desk.wires[0].write = pump.write
    assert not desk.session.quote_many(desk.session.series.chain(), bid="0.05", bid_size=10)
    flush, windows = desk.session.flush(), []
    while not flush.done():
        line.answer()
        windows.append([])
        with interpreted_calls(windows[-1]):
            pump.read()
    journal.close()
    assert flush.result().accepted == 2000
    *steady, last = windows
    assert steady == [[]] * 9
    assert "Flushes.check" in last


def test_a_quote_is_one_interpreted_call_and_a_chain_no_more_than_ten():
    desk = Desk()
    chain, single, many = desk.session.series.chain("SPY"), [], []
    series, prices = desk.spy, chain.strike * 0 + 0.05
    for _ in range(2):  # the first time fills caches, and wakes the loop
        single.clear()
        many.clear()
        with interpreted_calls(single):
            assert not desk.session.quote(series, bid=("0.05", 10), ask=("9.00", 10))
        with interpreted_calls(many):
            refused = desk.session.quote_many(chain, bid=prices, bid_size=10)
    assert single == ["Quoting.quote"]
    assert len(many) <= 10
    assert not refused
