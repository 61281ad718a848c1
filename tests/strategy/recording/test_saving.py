"""Recordings that the SDK writes: of a live run, and of a capture."""

import errno
import gc
import json
import shutil
import threading
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import pytest
import trio

import meiclient
from meiclient import InvalidArgument, Recording, StorageError, Strategy, backtest
from meiclient.capture import CaptureError
from meiclient.sim import Listing, Underlying, open_simulator
from meiclient.strategy.live import running
from meiclient.strategy.recording import folders, live
from meiclient.strategy.runner import Terms
from tests.feeds.test_capture import CONFIG, record
from tests.strategy.recording.tables import CALL, PUT, rows_of

SAMPLE = Path(__file__).parent / "recording-v1"


class Offering(Strategy):
    size: int = 10
    price: Decimal = Decimal("41.20")

    def on_start(self):
        self.on_parameters({})

    def on_parameters(self, changed):
        self.call = self.session.series.chain(self.underlyings[0])[0]
        self.session.quote(self.call, bid=(self.price - 1, self.size), ask=(self.price, self.size))


def test_version_1_plays_with_its_listing_and_its_changes():
    result = backtest(Offering(), recording=Recording.load(SAMPLE))
    assert (result.series, list(result.underlyings), result.contracts) == (2, ["SPX"], 4)
    assert result.instance.call.tick(41) == Decimal("0.10")
    assert result.caveats == ("At 10:00:01 the recording changed size.",)
    assert backtest(Offering(), recording=Recording.load(SAMPLE, changes=False)).contracts == 2


def test_a_change_that_the_strategy_now_refuses_is_a_caveat():
    class Stricter(Strategy):
        size: str = "large"

    (caveat,) = backtest(Stricter(), recording=Recording.load(SAMPLE)).caveats
    assert caveat.endswith("change of size was refused: size must be text, not 30")


@pytest.mark.parametrize(
    ("file", "text", "cause"),
    [
        ("recording.json", '{"version": 2}', "is of version 2, and this meiclient reads 1"),
        ("recording.json", "[", "recording.json is damaged"),
        ("parameters.jsonl", '\n{"time": "noon", "changed": {}}', "parameters.jsonl, line 2"),
        ("series.csv", f"symbol,underlying,tick_class\n{CALL},SPY,X", "series.csv, line 2: 'X'"),
        ("quotes.parquet", "", "has both quotes.csv and quotes.parquet"),
    ],
)
def test_a_damaged_folder_is_named(tmp_path, file, text, cause):
    folder = shutil.copytree(SAMPLE, tmp_path / "copy")
    (folder / file).write_text(text)
    with pytest.raises(InvalidArgument, match=cause):
        _ = Recording.load(folder).date


def simulator():
    return open_simulator(
        listing=Listing([Underlying("SPY", 600, 0.16)], [CALL, PUT]), feeds=["tom"]
    )


async def until(condition):
    with trio.fail_after(20):
        while not condition():
            await trio.sleep(0.005)


async def test_a_run_is_saved_without_its_own_quotes_and_plays_again(tmp_path):
    source = meiclient.LiveSource(max_age=600)
    source.update("SPY", spot=600, volatility=0.16)
    async with simulator() as sim, live.recording_to(tmp_path) as follow:
        sim.place_order(CALL, "ask", "41.20", 7)
        sim.place_order(CALL, "bid", "40.00", 5)
        async with running(Offering(), sim.config, source, Terms()) as runner:

            def offered():
                ask = runner.session.market.top(runner.strategy.call).ask
                return ask and ask.size

            await until(lambda: offered() == 17)
            follow(runner)
            await until(
                lambda: (
                    (tmp_path / "quotes.csv").exists()
                    and CALL in (tmp_path / "quotes.csv").read_text()
                )
            )
            source.update("SPY", spot=601, volatility=0.17)
            runner.parameters.change({"size": 20})
            await until(lambda: offered() == 27)
            sim.buy(CALL, 3)  # the customer's order is ahead of ours
            sim.add_series("SPY270115C00601000")
            await until(lambda: offered() == 24 and len(runner.session.series) == 3)
            await trio.sleep(0.01)

    recording = Recording.load(tmp_path)
    quotes = [row[2:] for row in rows_of(recording, "quotes")]
    assert quotes[:2] == [(401_900, 1, 412_000, 7), (401_900, 1, 412_000, 4)]
    assert [row[1:4] for row in rows_of(recording, "ticks")] == [
        ("SPY", 600, 0.16),
        ("SPY", 601, 0.17),
    ]
    assert [row[1:4] for row in rows_of(recording, "trades")] == [(CALL, 412_000, 3)]
    assert json.loads((tmp_path / "recording.json").read_text())["parameters"]["size"] == 10
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in SAMPLE.iterdir()}
    result = backtest(Offering(), recording=recording)
    assert (result.series, result.instance.size) == (3, 20)


async def test_a_folder_in_use_is_refused(tmp_path):
    (tmp_path / "ticks.csv").write_text("yesterday's")
    with pytest.raises(StorageError, match="it is not empty"):
        async with live.recording_to(tmp_path):
            pass


async def test_a_full_disk_or_a_failing_source_does_not_end_the_run(tmp_path, monkeypatch, caplog):
    class Failing:
        def spot(self, underlying):
            raise KeyError(underlying)

        volatility = spot

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(folders, "_append", full)
    async with (
        simulator() as sim,
        live.recording_to(tmp_path) as follow,
        running(Offering(), sim.config, Failing(), Terms()) as runner,
    ):
        follow(runner)
        await until(lambda: "The recording has stopped" in caplog.text)
        runner.parameters.change({"size": 20})
        await until(lambda: getattr(sim.quote(CALL, "ask"), "size", 0) == 20)
    assert "No space left on device" in caplog.text


async def test_a_stuck_disk_holds_up_neither_the_loop_nor_the_cancel(tmp_path, monkeypatch, caplog):
    freed = threading.Event()
    monkeypatch.setattr(folders, "_append", lambda *_: freed.wait(30))
    monkeypatch.setattr(live, "_BACKLOG", 2)
    async with simulator() as sim, live.recording_to(tmp_path) as follow:
        async with running(Offering(), sim.config, None, Terms()) as runner:
            follow(runner)
            for size in (20, 30, 40):
                runner.parameters.change({"size": size})
            await until(lambda: getattr(sim.quote(CALL, "ask"), "size", 0) == 40)
        assert sim.quotes() == {}
        freed.set()
    assert "The recording has stopped, since it is 2 rows behind" in caplog.text


@pytest.fixture
def capture(tmp_path):
    (tmp_path / "feeds.toml").write_text(CONFIG)
    record(tmp_path / "day.pcap")
    return tmp_path / "day.pcap", tmp_path / "feeds.toml"


def test_a_capture_gives_each_quote_and_trade_once(capture, tmp_path):
    for recording in (
        Recording.from_capture(*capture, folder=tmp_path / "kept"),
        Recording.load(tmp_path / "kept"),
        Recording.from_capture(*capture),
    ):
        assert [row[1:] for row in rows_of(recording, "quotes")] == [
            (CALL, 41_000, size, 0, 0) for size in (1, 2, 3)
        ]
        assert [row[1:4] for row in rows_of(recording, "trades")] == [(CALL, 41_000, 2)]
    assert backtest(Strategy(), recording=recording).series == 1  # the other's name is not text
    folder = recording._folder
    del recording
    gc.collect()
    assert not folder.exists()


def test_what_is_not_a_capture_of_those_feeds_is_refused(capture):
    path, config = capture
    with pytest.raises(CaptureError, match="Cannot read"):
        Recording.from_capture(config, config)
    config.write_text(CONFIG.replace("922", "933"))
    with pytest.raises(CaptureError, match="has nothing for the config's feeds"):
        Recording.from_capture(path, config)


def test_of_complex_trades_only_one_that_met_the_legs_quotes_is_kept():
    def kept(letter):
        return folders.met_the_book(SimpleNamespace(cancelled=False, corrects=0, condition=letter))

    assert [letter for letter in "ISabcdefghijk" if kept(letter)] == ["I", "S", "j"]
