"""What is no alarm, why a reading is passed over, and missing data."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import trials
from trials.cases import Case

from pipetwin.demo import story
from pipetwin_core.common.times import DAY, HOUR, MINUTE, SECOND
from pipetwin_core.config import load_plant
from pipetwin_core.model.readings import Channel
from pipetwin_core.model.reasons import Reason
from pipetwin_core.simulation import FlowChange, Gap, Instruments, Leak
from tests.detect.bench import START, Bench, day, make_pipe


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("row", trials.TABLES["healthy"].rows)
def test_a_slice_of_the_healthy_benchmark(row, seed):
    case = trials.case("healthy", row, seed)
    learned = case.start + int(case.simulation.pipe.baseline * SECOND)
    assert not replace(case, end=learned + (case.end - learned) // 4).watch().loud


@pytest.mark.parametrize("seed", range(4))
def test_a_slice_of_the_leak_benchmark(seed):
    case = trials.case("leaks", "60s/5%", seed)
    result = case.judge(case.watch())
    assert result.delay <= 600
    assert result.others == 0


@pytest.mark.parametrize("noise", [0.05, 0.5])
def test_history_then_live_readings_then_history_again(noise):
    """A historian's averages may be far smoother than the live values."""
    smooth, live = Bench(instruments=Instruments(noise=noise)), Bench(Leak(day(12), 0.03))
    history = smooth.simulation
    smooth.run(8).simulation = live.simulation
    assert not smooth.run(8.5, every=1).alerts
    smooth.simulation = history
    assert not smooth.run(11).alerts
    smooth.simulation = live.simulation
    assert smooth.run(11.9).run(12.1, every=1).only("leak").raised_at - day(12) < 8 * MINUTE


def test_spikes_and_surges_are_recorded_as_such():
    def spike(readings):
        readings.values[1000, Channel.PRESSURE_IN] *= 1.5
        readings.values[2000, Channel.FLOW_OUT] *= 1.5

    bench = Bench(FlowChange(START + 3000 * SECOND, 0.6), instruments=Instruments(spikes=0, missing=0))
    reason = bench.run(0.05, every=1, tamper=spike).verdicts.reason
    assert np.flatnonzero(reason[:3000] == Reason.SPIKE).tolist() == [1000, 2000]
    assert (reason[3015:3060] == Reason.SURGE).all()
    assert np.isnan(bench.verdicts.imbalance[2000])
    assert (reason[2001:3000] == Reason.USED).all()
    assert (reason[3600:] == Reason.USED).all()


def test_the_imbalance_of_each_reading_is_less_the_learned_mismatch():
    bench = Bench(instruments=Instruments(bias=1.5, spikes=0), seed=4).run(6)
    raw = bench.samples.values[:, 0] - bench.samples.values[:, 1]
    assert abs(np.nanmean(raw)) > 0.004 * bench.simulation.flow
    assert np.mean(bench.verdicts.imbalance[:400] == raw[:400]) > 0.98
    assert abs(np.nanmean(bench.verdicts.imbalance[450:])) < 0.001 * bench.simulation.flow


def test_a_baseline_spent_at_rest_waits_for_flow():
    bench = Bench(FlowChange(day(-1), 0, end=day(5))).run(4.9)
    assert bench.condition.learning
    assert bench.run(12).condition.friction_rise == pytest.approx(0, abs=0.01)
    assert not bench.alerts


def test_a_pipe_in_transitional_flow_says_so_and_still_watches_for_leaks():
    pipe = make_pipe(fluid={"density": "900 kg/m3", "viscosity": "90 cP"})
    bench = Bench(Leak(day(5), 0.02), pipe=pipe, duty="steady").run(5)
    assert "transitional" in bench.condition.blind
    assert "The flow balance still watches for leaks" in bench.about("blind").message
    bench.run(6).only("leak")
    assert bench.condition.friction_rise is None


def test_a_gap_is_one_alert_raised_and_cleared():
    (alert,) = Bench(Gap(day(0.1), end=day(0.11))).run(0.2, every=1).alerts
    assert (alert.kind, alert.began_at) == ("data", day(0.1) - SECOND)
    assert alert.cleared_at == alert.raised_at


def test_irregular_readings_do_not_flood():
    bench = Bench()
    times = START + np.cumsum(np.random.default_rng(0).exponential(120, 10_000) * SECOND + 1).astype(np.int64)
    assert len(bench.feed(bench.simulation.readings(times)).alerts) <= 5
    assert not bench.loud


def test_a_silent_sensor_is_reported_until_it_speaks():
    (alert,) = Bench(Gap(day(1), Channel.PRESSURE_OUT, end=day(1.2))).run(2, every=60).alerts
    assert (alert.kind, alert.subject) == ("data", "pressure_out")
    assert alert.raised_at - day(1) < 15 * MINUTE
    assert alert.cleared_at == day(1.2)


def test_a_sensor_that_is_just_slower_is_not_silent():
    def thin(readings):
        readings.values[np.arange(len(readings)) % 15 > 0, 2:4] = np.nan

    bench = Bench().run(6, every=60, tamper=thin)
    assert not bench.alerts
    assert bench.condition.friction_rise == pytest.approx(0, abs=0.01)


def test_the_clock_finds_a_silent_pipe_once_and_its_return_clears_that():
    bench = Bench(Gap(day(1), end=day(1.1))).run(1, every=60)
    assert bench.diagnosis.tick(day(1) + 2 * MINUTE, START) == []
    ((_, alert),) = bench.diagnosis.tick(day(1) + 10 * MINUTE, START)
    assert bench.diagnosis.tick(day(1) + HOUR, START) == []
    (cleared,) = bench.run(1.2, every=60).alerts
    assert (cleared.kind, cleared.raised_at, cleared.cleared_at) == ("data", alert.raised_at, day(1.1))


def test_a_pipe_that_never_sent_is_silent_from_when_listening_began():
    diagnosis = Bench(pipe=make_pipe(silent_after="2 min")).diagnosis
    assert diagnosis.tick(START + MINUTE, START) == []
    assert "discover" in diagnosis.tick(START + 3 * MINUTE, START)[0][1].message


def test_a_source_whose_clock_lags_is_not_silent():
    bench, listening = Bench(), day(100)
    for minute in range(1, 40):
        assert bench.diagnosis.tick(listening + minute * MINUTE, listening) == []
        bench.run(minute / 1440, every=10)


def test_a_line_that_rings_for_longer_than_the_blocks_that_are_looked_back_on_is_no_leak():
    assert not trials.case("healthy", "0.1s", 1005001).watch().loud


def test_meters_that_wander_apart_by_a_quarter_of_a_percent_for_half_a_day_are_no_leak():
    plant, now = load_plant(Path(story.__file__).with_name("plant.toml")), 1_798_311_480 * SECOND
    healthy, start = replace(story.simulations(plant, now)[0], epoch=0), now - story.HISTORY + 10 * MINUTE
    assert not Case(healthy, start, start + 42 * DAY, 600).watch().ever_loud
