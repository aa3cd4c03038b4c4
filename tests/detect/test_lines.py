"""Taps, offtakes, totalisers, hot lines and landmarks. Every expected value is the simulator's planted truth."""

import numpy as np
import pytest
import trials

from pipetwin_core.common.times import HOUR, MINUTE
from pipetwin_core.simulation import CounterReset, Drift, Fouling, GainShift, Gap, Instruments, Leak, Restriction, Stuck
from pipetwin_core.twin.design import Design
from tests.detect.bench import COUNTER, VILLAGE, Bench, day, make_pipe, rising_main, trunk_main

SPANS = [(0, 600), (600, 1400), (1400, 2000)]
COUNTED = make_pipe(sensors={"flow_in": COUNTER, "flow_out": COUNTER})
LANDMARKS = [{"at": "200 m", "name": "Mill Lane"}, {"at": "1000 m", "name": "Air valve 3"}]


def span_rises(bench):
    return [span.friction_rise for span in bench.condition.spans]


def assert_placed(alert, metres, within):
    low, high = alert.leak_position_range_m
    assert metres - within < low <= metres <= high < metres + within


def test_fouling_between_two_taps_is_one_alert_that_names_that_span():
    fouling = Fouling(day(4), 0.12, 8 * 86400, span=(0.3, 0.7), end=day(12))
    bench = Bench(fouling, pipe=trunk_main(landmarks=LANDMARKS)).run(15)
    alert = bench.only("fouling")
    assert alert.span_m == (600, 1400)
    assert "between hill and bridge" in alert.message
    assert "Air valve 3" in alert.message
    assert [(span.start_m, span.end_m) for span in bench.condition.spans] == SPANS
    assert span_rises(bench) == pytest.approx([0, 0.12 / 0.4, 0], abs=0.03)


def test_fouling_all_along_names_no_span():
    bench = Bench(Fouling(day(4), 0.12, 8 * 86400, end=day(12)), pipe=trunk_main()).run(15)
    assert bench.only("fouling").span_m is None
    assert span_rises(bench) == pytest.approx([0.12] * 3, abs=0.03)


@pytest.mark.parametrize("number", range(3))
def test_a_restriction_is_placed_between_its_taps(number):
    start, end = SPANS[number]
    bench = Bench(Restriction(day(4), 0.15, position=(start + end) / 4000), pipe=trunk_main()).run(5)
    assert bench.only("restriction").span_m == (start, end)
    assert span_rises(bench) == pytest.approx(np.eye(3)[number] * 0.15 * 2000 / (end - start), abs=0.04)


def test_taps_place_a_leak_more_closely_and_landmarks_name_the_place():
    plain, tapped = (
        Bench(Leak(day(4), 0.05, 0.25), pipe=make(landmarks=LANDMARKS)).run(5).only("leak")
        for make in (make_pipe, trunk_main)
    )
    assert_placed(tapped, 500, within=200)
    assert np.ptp(tapped.leak_position_range_m) < np.ptp(plain.leak_position_range_m)
    assert "between Mill Lane and Air valve 3" in tapped.message


@pytest.mark.parametrize("fault", [Stuck(day(4), "hill"), Gap(day(4), "hill")], ids=["stuck", "silent"])
def test_a_failed_tap_is_named_and_the_rest_carry_on(fault):
    bench = Bench(fault, Restriction(day(5), 0.15, position=0.85), pipe=trunk_main()).run(6)
    tap, restriction = bench.alerts
    assert (tap.subject, restriction.kind, restriction.span_m) == ("hill", "restriction", (1400, 2000))
    assert span_rises(bench) == [None, None, pytest.approx(0.15 / 0.3, abs=0.04)]
    assert bench.condition.blind is None


@pytest.mark.parametrize("over", [0, 8 * 86400])
def test_a_drifting_tap_is_named_and_is_no_fouling(over):
    bench = Bench(Drift(day(4), "bridge", 2e4, over), pipe=trunk_main()).run(14)
    assert bench.only("sensor").message.startswith("bridge")
    assert span_rises(bench) == pytest.approx([0, 0, 0], abs=0.04)


def test_an_offtake_is_no_leak_and_a_leak_beyond_it_is_measured_and_placed():
    bench = Bench(Leak(day(6), 0.05, 0.75), pipe=make_pipe(offtakes=VILLAGE)).run(6)
    assert not bench.alerts
    assert bench.condition.friction_rise == pytest.approx(0, abs=0.01)
    alert = bench.run(7).only("leak")
    true = bench.simulation.leak_flow(np.arange(day(6), day(7), HOUR)).mean()
    assert alert.leak_flow_m3s == pytest.approx(true, rel=0.15)
    assert_placed(alert, 1500, within=300)


@pytest.mark.parametrize("how", ["zero", "stuck", "silent"])
def test_a_dead_offtake_meter_is_never_a_leak(how):
    pipe, times = make_pipe(offtakes=VILLAGE), np.arange(day(4), day(6), HOUR)
    simulation = Bench(pipe=pipe).simulation
    start = int(times[simulation.state(times).drawn[0].argmax()])
    fault = {"zero": GainShift(start, "village", -1), "stuck": Stuck(start, "village"), "silent": Gap(start, "village")}
    bench = Bench(fault[how], pipe=pipe).run(8)
    assert "leak" not in [alert.kind for alert in bench.history]
    assert bench.alerts
    assert all("village" in alert.message for alert in bench.loud)


@pytest.mark.parametrize(
    ("faults", "digits"),
    [
        ([], 5),
        ([CounterReset(day(4), "flow_out")], 9),
        ([CounterReset(day(4), "flow_in", to=5e6)], 9),
        ([Gap(day(4), end=day(4.4))], 9),
        ([Gap(day(4), "flow_out", end=day(4.03))], 9),
    ],
    ids=["roll-over", "reset", "new meter", "gap", "late counter"],
)
def test_totalisers_raise_nothing_but_the_leak_through_a(faults, digits):
    bench = Bench(*faults, Leak(day(6), 0.03), pipe=COUNTED, instruments=Instruments(count_digits=digits)).run(6)
    assert not bench.loud
    assert bench.condition.friction_rise == pytest.approx(0, abs=0.01)
    assert np.isfinite(bench.samples.meters).all(axis=1).mean() > 0.98
    assert np.nanmin(bench.samples.meters) / bench.simulation.flow > 0.5
    assert np.nanmax(bench.samples.meters) / bench.simulation.flow < 1.5
    true = bench.simulation.leak_flow(np.arange(day(6), day(6.5), HOUR)).mean()
    assert bench.run(6.5).only("leak").leak_flow_m3s == pytest.approx(true, rel=0.2)


def counted_friction(duty, tamper=None):
    """The measured loss over the predicted, on a wall that is as configured. The surges cancel over time."""
    samples = Bench(pipe=COUNTED, duty=duty, roughness_ratio=1.0).run(4, every=60, tamper=tamper).samples
    ends = samples.take(np.isfinite(samples.flow))
    seconds, predicted = np.diff(ends.time, prepend=samples.time[0]), ends.design[:, Design.BY_INLET, 0]
    return np.nansum(ends.loss * seconds) / np.nansum(predicted * seconds)


def in_steps_of_100_litres(readings):
    counts = [sensor.channel for sensor in COUNTED.sensors if sensor.totaliser]
    readings.values[:, counts] = np.floor(readings.values[:, counts] * 10) / 10


@pytest.mark.parametrize("duty", ["steady", "short cycles", "brief runs"])
def test_a_counted_interval_with_stops_in_it_gives_the_friction_of_its_runs(duty):
    assert counted_friction(duty, in_steps_of_100_litres) == pytest.approx(1, abs=0.05)


def test_counts_that_are_renewed_only_every_fifth_reading_are_no_starts_and_stops():
    def fill_forward(readings):
        counts = [sensor.channel for sensor in COUNTED.sensors if sensor.totaliser]
        readings.values[:, counts] = readings.values[np.arange(len(readings)) // 5 * 5][:, counts]

    assert counted_friction("steady", fill_forward) == pytest.approx(1, abs=0.02)


def test_a_counter_that_was_declared_as_a_rate_is_named():
    def count(readings):
        cubic_metres = 48_000 + np.nancumsum(readings.values[:, 0]) * 600
        readings.values[:, 0] = cubic_metres / 3600  # taken as m3/h

    alert = Bench().run(4, tamper=count).only("setup")
    assert alert.subject == "flow_in"
    assert "it is a counter" in alert.message


def test_a_hot_line_that_cools_is_no_leak_and_a_small_leak_in_it_is_measured():
    """From 90 to 42 °C water shrinks by 2.7 %."""
    pipe = make_pipe(sensors={"temperature_out": {"unit": "degC"}})
    bench = Bench(Leak(day(5), 0.015), pipe=pipe, temperature=363.0, season=2.0, cooling=0.6).run(5)
    assert np.nanmedian(1 - bench.samples.values[:, 1] / bench.samples.values[:, 0]) > 0.02
    assert not bench.alerts
    assert bench.condition.friction_rise == pytest.approx(0, abs=0.01)
    true = bench.simulation.leak_flow(np.arange(day(5), day(6), HOUR)).mean()
    assert bench.run(6).only("leak").leak_flow_m3s == pytest.approx(true, rel=0.2)


@pytest.mark.parametrize("seed", [3046400, 3046407])  # lines whose pressures can hardly place the draw
def test_an_offtake_meter_that_dies_between_two_draws_is_no_leak(seed):
    assert {alert.kind for alert in trials.case("layouts", "offtake/sensor", seed).watch().ever_loud} == {"sensor"}


@pytest.mark.parametrize("minute", range(0, 15, 3))
@pytest.mark.parametrize("name", ["pressure_in", "flow_in"])
def test_a_sensor_that_sticks_at_any_moment_of_a_rising_mains_cycle_is_named_and_nothing_else(name, minute):
    fault = Stuck(day(1.2) + minute * MINUTE, name)
    bench = Bench(fault, pipe=rising_main(baseline="1 d"), duty="short cycles", waves=True, non_return=True)
    assert name in bench.run(1.6, every=30).only("sensor").message
