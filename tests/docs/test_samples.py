"""The short samples about strategies, the simulator and embedding, each in the setting it needs."""

import runpy
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import meiclient
from meiclient.sim import start_simulator
from meiclient.sim.config_writer import write_config
from meiclient.testing import Stage
from tests.strategy.recording.test_saving import CONFIG, record
from tests.test_docs import ROOT, blocks, page_named

CALL = "SPY   270115C00600000"


def samples(page):
    return blocks(page_named(page))


def run(sample, **names):
    exec(sample, names := {"meiclient": meiclient, **names})
    return names


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_simulators_customer_takes_three(capsys):
    run(samples("simulator")[0])
    assert capsys.readouterr().out == "3\n7\n"


def test_the_scenarios_start_with_and_without_a_model(capsys):
    names = run("\n".join(samples("scenarios")))
    spot, volatility, cash = map(float, capsys.readouterr().out.split())
    assert (spot, volatility, cash) == (pytest.approx(600, rel=0.01), 0.16, 0)
    assert names["sim"].listing.contracts


def test_the_priced_strategy_quotes_around_its_value():
    (sample,) = samples("pricing")
    with Stage(run(sample)["FixedWidth"]()) as stage:
        assert [str(side.price) for side in stage.resting(CALL)] == ["11.33", "11.44"]


def test_slow_work_is_started_only_when_the_last_is_done():
    (sample,) = [each for each in samples("strategies") if "offload" in each]
    fitted = []

    class Slow(meiclient.Strategy):
        on_timer = run(sample, partial=partial, fit_smile=lambda _, spot: spot)["on_timer"]

        def on_start(self):
            self.chains, self.fitting = {"SPY": self.standard_chain("SPY")}, {}

        def requote(self, name, fit):
            fitted.append((name, fit))

    with Stage(Slow(interval=0.02)) as stage:
        stage.advance(0.1)
    assert fitted == [("SPY", 600)] * 2  # of 50 ms each, begun at 0 and 60 ms


def test_a_recording_mixes_a_frame_parquet_and_gzip():
    example = runpy.run_path(str(ROOT / "examples/recorded_day.py"), run_name="__main__")
    pd.read_csv("day/quotes.csv").to_parquet("quotes.parquet")
    pd.read_csv("day/trades.csv").to_csv("trades.csv.gz", index=False)
    names = run(
        samples("recordings")[0], frame=pd.read_csv("day/ticks.csv"), MyStrategy=example["Cautious"]
    )
    assert names["result"].profit.total == 95


def test_a_capture_is_joined_by_ticks():
    Path("firm.toml").write_text(CONFIG)
    record(Path("tom.pcap"))
    date = meiclient.Recording.from_capture("tom.pcap", "firm.toml").date
    Path("ticks.csv").write_text(f"time,underlying,price\n{date} 09:30:00,SPY,600\n")
    recording = run(samples("recordings")[1])["recording"]
    result = meiclient.backtest(meiclient.Strategy(), recording=recording)
    assert result.recorded == ("ticks", "quotes", "trades")


def test_the_stream_of_fills_starts_at_its_line_and_ends_with_the_session():
    subscribe, get, loop, callback = filter(None, samples("embedding")[0].splitlines())
    with start_simulator(listing=60) as sim, meiclient.connect(sim.config) as session:
        names = run(f"{subscribe}\n{callback}", session=session, print=(heard := []).append)
        session.quote(session.series[CALL], ask=("4.20", 10))
        session.flush().result(5)
        sim.buy(CALL, 3)
        sim.buy(CALL, 2)
        assert run(get, **names)["fill"].size == 3
    assert run(loop, **names)["fill"].size == 2
    assert [fill.size for fill in heard] == [3, 2]


def test_a_prompt_connects_without_with():
    with start_simulator(listing=60) as sim:
        write_config(sim.config, Path("firm.toml"))
        session = run(samples("embedding")[1])["session"]
        try:
            assert sim.protection("SPY")
        finally:
            session.close().result(5)


def test_the_metrics_are_served_on_loopback():
    sample = samples("embedding")[2].replace("9464", "0")  # any free port
    with start_simulator(listing=60) as sim, meiclient.connect(sim.config) as session:
        assert run(sample, session=session)["url"].startswith("http://127.0.0.1:")
