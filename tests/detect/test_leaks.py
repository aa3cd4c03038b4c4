"""Every expected value is the simulator's planted truth."""

import re

import numpy as np
import pytest
import trials

from pipetwin_core.common.times import HOUR, MINUTE, SECOND
from pipetwin_core.model.findings import Severity
from pipetwin_core.model.readings import Channel, Flag
from pipetwin_core.simulation import Cleaned, FlowChange, Fouling, GainShift, Leak
from tests.detect.bench import METER, Bench, day, make_pipe


@pytest.mark.parametrize(
    ("share", "within", "duty"),
    [
        (0.05, 10 * MINUTE, "daily"),
        (0.05, 10 * MINUTE, "pumps"),
        (0.01, 30 * MINUTE, "daily"),
        (0.01, 30 * MINUTE, "pumps"),
        (0.005, 6 * HOUR, "daily"),
    ],
)
def test_a_sudden_leak_is_found_in_time_and_measured(share, within, duty):
    bench = Bench(Leak(day(4.1), share, 0.35), duty=duty).run(5.5, every=60)
    alert = bench.only("leak")
    assert 0 < alert.raised_at - day(4.1) <= within
    assert alert.cleared_at is None
    true = bench.simulation.leak_flow(np.arange(day(4.1), day(5.5), MINUTE))
    assert alert.leak_flow_m3s == pytest.approx(true[-1440:].mean(), rel=0.25)
    assert alert.leak_volume_m3 == pytest.approx(true.sum() * 60, rel=0.3)


def test_a_small_leak_that_a_pump_start_hides_from_the_step_test_is_found_by_its_level():
    assert Bench(Leak(day(4.1), 0.005, 0.35), duty="pumps").run(6, every=60).only("leak").raised_at > day(4.1)


@pytest.mark.parametrize("position", [0.15, 0.5, 0.85])
def test_a_leak_is_placed_by_the_fouled_pipes_friction(position):
    bench = Bench(Fouling(day(4), 0.15, 20 * 86400), Leak(day(24), 0.05, position)).run(25)
    assert [alert.kind for alert in bench.loud] == ["fouling", "leak"]
    low, high = bench.loud[1].leak_position_range_m
    assert low <= position * 2000 <= high
    assert high - low < 400
    assert bench.condition.friction_rise == pytest.approx(bench.true_rise, abs=0.015)


def test_a_growing_leak_is_one_alert_whose_severity_rises():
    bench = Bench(Leak(day(5), 0.06, 0.6, over=30 * 86400)).run(36)
    alert = bench.only("leak")
    assert bench.simulation.leak_flow(np.array([alert.raised_at]))[0] < 0.013 * bench.simulation.flow
    assert [bench.history[0].severity, alert.severity] == [Severity.WARNING, Severity.CRITICAL]


def test_a_leak_is_found_while_the_pump_is_stopped():
    bench = Bench(FlowChange(day(4), 0), Leak(day(4.2), 0.02)).run(4.5, every=60)
    alert = bench.only("leak")
    assert alert.raised_at - day(4.2) < 10 * MINUTE
    assert alert.leak_position_m is None


def test_a_leak_is_placed_in_reverse_flow():
    bench = Bench(FlowChange(day(0), -1), Leak(day(4), 0.05, 0.3), outlet_pressure=8e5).run(4.5, every=120)
    assert bench.only("leak").leak_position_m == pytest.approx(600, abs=100)


def test_a_repair_clears_the_alert_and_a_second_leak_is_a_second_alert():
    bench = Bench(Leak(day(4), 0.03, end=day(5)), Leak(day(6), 0.02, 0.3)).run(6.5, every=120)
    first, second = bench.loud
    assert 0 < first.cleared_at - day(5) < HOUR
    true = bench.simulation.leak_flow(np.arange(day(4), day(5), MINUTE)).sum() * 60
    assert first.leak_volume_m3 == pytest.approx(true, rel=0.1)
    assert (second.kind, second.cleared_at) == ("leak", None)


def test_a_burst_raises_nothing_but_the_leak():
    bench = Bench(Leak(day(0.4), 0.4, 0.6), pipe=make_pipe(baseline="6 h")).run(0.5, every=1)
    alert = bench.only("leak")
    assert alert.severity is Severity.CRITICAL
    assert alert.raised_at - day(0.4) < 4 * MINUTE


@pytest.mark.parametrize(("begins", "kind"), [(0, "setup"), (1, "leak")])
def test_a_gross_leak_is_found_while_learning(begins, kind):
    """One that is there from the first reading cannot be told from a wrong meter."""
    bench = Bench(Leak(day(begins), 0.1)).run(begins + 0.1, every=60)
    alert = bench.only(kind)
    assert alert.raised_at - day(begins) < 15 * MINUTE
    assert alert.severity is Severity.CRITICAL
    assert begins or "may be a leak" in alert.message
    assert bench.condition.learning
    assert "learning" in bench.condition.notes[0]


def test_a_leak_in_the_baseline_that_is_mended_leaves_no_trace_in_it():
    bench = Bench(Leak(day(0), 0.1, end=day(5)), Leak(day(10), 0.02)).run(11)
    assert bench.story == [("setup", False), ("leak", True)]
    assert bench.condition.baseline.start >= day(5)
    assert bench.condition.friction_rise == pytest.approx(0, abs=0.01)


def test_with_only_an_inlet_meter_the_friction_shows_a_leak():
    bench = Bench(Leak(day(4), 0.06, 0.3), pipe=make_pipe(without=["flow_out"])).run(8, every=300)
    alert = bench.only("leak")
    assert alert.raised_at - day(4) < HOUR
    assert (alert.cleared_at, alert.leak_flow_m3s, alert.leak_position_m) == (None, None, None)
    assert any("not near the outlet" in note for note in bench.condition.notes)


def test_with_only_an_inlet_meter_a_growing_leak_is_found():
    bench = Bench(Leak(day(4), 0.08, 0.3, over=20 * 86400), pipe=make_pipe(without=["flow_out"])).run(26)
    assert bench.only("leak").cleared_at is None


@pytest.mark.parametrize("event", [Leak(day(24), 0.05, 0.4), Cleaned(day(24), left=0.5)], ids=["leak", "cleaning"])
def test_with_only_an_inlet_meter_an_unrecorded_fall_in_loss_may_be_a_burst(event):
    bench = Bench(Fouling(day(4), 0.2, 20 * 86400), event, pipe=make_pipe(without=["flow_out"])).run(24.1)
    assert bench.story == [("fouling", True), ("leak", True)]
    assert "record a cleaning" in bench.loud[1].message
    assert not bench.condition.cleanings
    if isinstance(event, Cleaned):
        bench.note("cleaning", day(24))
    bench.run(27)
    assert bench.story == [("fouling", True), *[("leak", True)] * isinstance(event, Leak)]
    assert len(bench.condition.cleanings) == isinstance(event, Cleaned)


def test_with_only_an_outlet_meter_both_causes_are_named_until_the_flow_tells():
    bench = Bench(Leak(day(4), 0.08, 0.8), pipe=make_pipe(without=["flow_in"])).run(7, every=300)
    first, last = bench.history[0], bench.only("leak")
    assert "A leak cannot be ruled out" in first.message
    assert (first.kind, first.severity, last.cleared_at) == ("restriction", "critical", None)
    assert (last.identity, last.raised_as) == (first.identity, ("restriction", ""))


@pytest.mark.parametrize("channel", [Channel.FLOW_IN, Channel.FLOW_OUT])
@pytest.mark.parametrize("share", [-0.04, 0.04])
def test_a_shifted_meter_is_named_and_the_other_one_used(channel, share):
    bench = Bench(GainShift(day(4), channel, share)).run(6, every=60)
    alert = bench.only("sensor")
    assert alert.message.startswith(channel.key)
    assert ("high" if share > 0 else "low") in alert.message
    assert bench.condition.friction_rise == pytest.approx(0, abs=0.01)


def test_a_large_shift_that_looks_like_a_loss_is_a_critical_sensor_alert_that_names_a_leak_too():
    bench = Bench(GainShift(day(4), Channel.FLOW_OUT, -0.1)).run(7, every=120)
    assert bench.only("sensor").severity == "critical"
    first = bench.history[0]  # whichever is likelier then, it names both
    assert first.severity == "critical"
    assert re.search(
        "flow_out has read .* A leak of .* cannot be ruled out|fault in flow_out would look the", first.message
    )


def test_a_burst_right_beside_a_meter_is_critical_at_once_and_a_leak_once_the_flow_has_varied():
    bench = Bench(Leak(day(4), 0.1, position=1.0)).run(7, every=120)
    assert (bench.history[0].severity, bench.history[0].raised_at - day(4) < HOUR) == ("critical", True)
    assert (bench.loud[-1].kind, bench.loud[-1].cleared_at) == ("leak", None)


def test_a_meter_that_drifts_slowly_ends_as_a_sensor_fault():
    bench = Bench(GainShift(day(4), Channel.FLOW_OUT, 0.03, over=20 * 86400)).run(26)
    assert bench.only("sensor").message.startswith("flow_out")


def test_a_meter_held_through_changes_of_flow_is_neither_leak_nor_stuck():
    def hold_outlet(readings):
        rows = np.arange(len(readings))
        readings.values[:, Channel.FLOW_OUT] = readings.values[rows // 30 * 30, Channel.FLOW_OUT]
        readings.flags[rows % 30 > 0] |= Flag.HELD_FLOW_OUT

    pipe = make_pipe(sensors={"flow_out": METER | {"hold": "1 h"}})
    bench = Bench(Leak(day(8), 0.05), pipe=pipe, duty="pumps").run(9, every=60, tamper=hold_outlet)
    assert bench.only("leak").raised_at > day(8)


@pytest.mark.parametrize(("field", "seconds"), [("smallest_leak_10_minutes", 600), ("smallest_leak_hour", 3600)])
def test_a_leak_of_the_stated_smallest_size_is_caught_and_a_much_smaller_one_is_not(field, seconds):
    def caught(seed, times_smallest):
        healthy = Bench(seed=seed, duty="steady").run(3.5, every=60)
        share = times_smallest * getattr(healthy.condition, field) / healthy.simulation.flow
        healthy.simulation = Bench(Leak(healthy.now, share), seed=seed, duty="steady").simulation
        return bool(healthy.run(3.5 + (seconds + 1) * SECOND / (day(1) - day(0)), every=60).loud)

    assert sum(caught(seed, 1) for seed in range(10)) >= 8
    assert sum(caught(seed, 0.4) for seed in range(10)) <= 2


@pytest.mark.parametrize("case", [("leaks", "600s/0.5%", 4012000), ("faults", "one-meter-leak", 4020529)])
def test_a_small_leak_stays_in_sight_though_the_first_look_at_it_is_unsure(case):
    case = trials.case(*case)
    assert case.judge(case.watch()).grade == "right"
