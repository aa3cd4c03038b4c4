"""A pipe that cannot be judged says so, and a baseline takes only what can be judged."""

from dataclasses import replace

import numpy as np
import pytest
import trials

from pipetwin_core.common.times import HOUR, MINUTE
from pipetwin_core.detect.checkup import routine
from pipetwin_core.model.reasons import Reason
from pipetwin_core.simulation import FlowChange, Flushing, Gap, Instruments, Leak, Stuck
from tests.detect.bench import Bench, day, inlet_meter_only, make_pipe, rising_main

FLUSHED = make_pipe(ignore_when=[{"tag": "washout", "above": 0.5}])


def test_a_checkup_that_fails_is_reported_and_the_watch_goes_on_after_it(monkeypatch, caplog):
    bench = Bench(Leak(day(9), 0.05)).run(4)
    assert bench.condition.blind is None
    with monkeypatch.context() as patch:
        patch.setattr(routine, "check", lambda *_, **__: 1 / 0)
        (alert,) = bench.run(6).alerts
    assert (alert.kind, alert.severity, alert.cleared_at) == ("data", "warning", None)
    assert "fault in pipetwin" in alert.message
    assert "fault in pipetwin" in bench.condition.blind
    assert "ZeroDivisionError" in caplog.text
    caplog.clear()
    assert bench.run(10).story == [("leak", True)]
    assert bench.alerts[0].cleared_at
    assert bench.condition.blind is None


@pytest.mark.parametrize(
    ("why", "pipe", "factor"),
    [
        ("at rest", make_pipe(), 0),
        ("transitional", inlet_meter_only(fluid={"density": "900 kg/m3", "viscosity": "90 cP"}), 1),
        ("too small", inlet_meter_only(length="5 m", rise="0 m", minor_loss=0), 1),
    ],
)
def test_a_baseline_that_cannot_finish_is_reported_with_the_reason(why, pipe, factor):
    bench = Bench(FlowChange(day(-1), factor), pipe=pipe, duty="steady").run(0.9)
    assert not bench.alerts
    alert = bench.run(9).about("blind")
    assert (alert.kind, alert.severity, alert.cleared_at) == ("data", "warning", None)
    assert why in alert.message
    assert why in bench.condition.blind


def test_long_flow_with_no_usable_reading_is_reported_until_there_is_one():
    pipe = inlet_meter_only(fluid={"density": "900 kg/m3", "viscosity": "30 cP"})
    # Reynolds numbers of 9000, and then 3000.
    bench = Bench(FlowChange(day(4), 1 / 3, end=day(7)), pipe=pipe, duty="steady").run(4.9)
    assert (bench.alerts, bench.condition.blind) == ([], None)
    assert "transitional" in bench.run(7).condition.blind
    assert "a leak may go unreported" in bench.about("blind").message
    assert bench.run(9).about("blind").cleared_at > day(7)
    assert bench.condition.blind is None


def test_a_long_stop_is_not_blindness():
    bench = Bench(FlowChange(day(4), 0)).run(9)
    assert (bench.alerts, bench.condition.blind) == ([], None)


def test_with_one_meter_a_stuck_transmitter_leaves_the_pipe_blind_and_promises_no_leak():
    condition = Bench(Stuck(day(4), "pressure_in"), pipe=inlet_meter_only()).run(5).condition
    assert condition.blind
    assert (condition.friction_rise, condition.smallest_leak_day) == (None, None)


def test_a_flushing_is_passed_over_and_a_leak_after_it_is_found():
    bench = Bench(Flushing(day(4), 0.3, end=day(4) + 3 * HOUR), Leak(day(5), 0.03), pipe=FLUSHED).run(4).run(4.9)
    assert not bench.alerts
    assert np.flatnonzero(bench.verdicts.reason == Reason.IGNORED).tolist() == list(range(18))
    assert bench.run(5.5).only("leak").raised_at > day(5)


def test_ignore_when_that_stays_on_is_reported():
    bench = Bench(Flushing(day(4), 0.3, end=day(5)), pipe=FLUSHED).run(4.9)
    assert "ignore_when" in bench.condition.blind
    (alert,) = bench.run(6).alerts
    assert (alert.kind, alert.severity) == ("data", "warning")
    assert "washout" in alert.message
    assert alert.raised_at - day(4) == pytest.approx(6 * HOUR, abs=30 * MINUTE)
    assert 0 <= alert.cleared_at - day(5) < HOUR
    assert bench.condition.blind is None


@pytest.mark.parametrize(
    "fault", [Gap(day(1), end=day(4)), Gap(day(1), "pressure_out", end=day(4))], ids=["nothing", "no pressure"]
)
def test_a_baseline_counts_only_usable_time(fault):
    """One of its three days lies before the gap."""
    bench = Bench(fault, pipe=inlet_meter_only()).run(5.3)
    assert bench.condition.learning
    assert not bench.run(7).condition.learning
    assert bench.condition.friction_rise == pytest.approx(0, abs=0.01)
    assert not bench.loud


@pytest.mark.parametrize("roughness_ratio", [0.2, 4])
def test_no_pressure_offset_is_fitted_at_a_steady_flow(roughness_ratio):
    bench = Bench(duty="steady", roughness_ratio=roughness_ratio, instruments=Instruments(bias=0)).run(5)
    assert bench.condition.baseline.pressure_offset == pytest.approx(0, abs=1e3)  # a transmitter's accuracy
    assert bench.condition.baseline.loss == pytest.approx(bench.simulation.loss, rel=0.05)
    assert bench.condition.friction_rise == pytest.approx(0, abs=0.01)
    assert not bench.loud


def test_a_meter_that_reads_above_zero_at_rest_gives_no_friction_figure():
    bench = Bench(duty="pumps", pipe=inlet_meter_only(), instruments=Instruments(at_rest=0.01, bias=2)).run(4).run(9)
    at_rest = bench.simulation.state(bench.samples.time).inflow < 0.001 * bench.simulation.flow
    assert at_rest.sum() > 30
    assert np.isnan(bench.verdicts.friction_rise[at_rest]).all()
    assert (bench.verdicts.reason[at_rest] != Reason.USED).all()
    assert not bench.loud


@pytest.mark.parametrize(("length", "is_blind"), [("1 km", False), ("25 km", True)])
def test_a_rising_main_whose_surges_outlast_its_runs_says_that_it_cannot_be_judged(length, is_blind):
    pipe = rising_main(baseline="1 d", length=length, diameter="700 mm")
    bench = Bench(pipe=pipe, duty="short cycles", waves=True, non_return=True, velocity=1.0, ramp=60).run(2, every=30)
    assert [(alert.kind, "never settles" in alert.message) for alert in bench.alerts] == [("data", True)] * is_blind
    assert bool(bench.condition.blind) == is_blind
    assert not is_blind or any("never steady" in note for note in bench.condition.notes)


@pytest.mark.parametrize(("row", "seed"), [("short-cycles/leak", 4063107), ("mixed/leak", 4079122)])
def test_a_line_that_never_settles_promises_no_leak_that_it_misses(row, seed):
    case = trials.case("troubles", row, seed)
    promised = replace(case, end=case.began).watch().condition.smallest_leak_day
    assert case.judge(case.watch()).found or promised > case.simulation.leak_flow(np.array([case.end]))[0]


@pytest.mark.parametrize("seed", [9043102, 9043103, 9043106, 9043115])
def test_a_burst_on_a_rising_main_is_named_unless_the_line_has_said_that_it_is_blind(seed):
    case = trials.case("layouts", "rising-main/leak", seed)
    outcome = case.watch()
    is_blind = any(alert.subject == "blind" and alert.raised_at < case.began for alert in outcome.alerts)
    assert case.judge(outcome).grade == ("missed" if is_blind else "right")
