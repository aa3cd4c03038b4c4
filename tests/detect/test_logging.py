"""Lines that are never steady, and imperfect logging. Every expected value is the simulator's planted truth."""

from dataclasses import replace

import numpy as np
import pytest
import trials

from pipetwin_core.common.times import DAY, HOUR, MINUTE, SECOND
from pipetwin_core.model.reasons import Reason
from pipetwin_core.simulation import ErrorWord, FlowChange, Instruments, Leak, Logger, Restriction, Stuck
from tests.detect.bench import Bench, day, inlet_meter_only, make_pipe, rising_main

LONG = make_pipe(length="12 km", diameter="400 mm", baseline="8 h")


def test_a_leak_is_found_on_a_long_line_that_is_never_steady():
    bench = Bench(Leak(day(0.6), 0.03), pipe=LONG, duty="restless", waves=True, ramp=40).run(0.6, every=10)
    assert not bench.alerts
    assert bench.condition.friction_rise == pytest.approx(0, abs=0.02)
    assert bench.run(0.7, every=10).only("leak").raised_at - day(0.6) < 30 * MINUTE


def test_a_burst_is_found_where_the_pump_runs_for_only_four_readings():
    bench = Bench(Leak(day(1.5), 0.2), pipe=make_pipe(baseline="1 d"), duty="brief runs", waves=True, non_return=True)
    assert 0 < bench.run(1.7, every=60).only("leak").raised_at - day(1.5) < HOUR


def test_the_first_stop_of_a_long_line_is_no_leak_though_it_packs_and_rings():
    stop = FlowChange(day(0.4), 0, end=day(0.43))
    assert not Bench(stop, pipe=LONG, duty="steady", waves=True).run(0.46, every=10).alerts


@pytest.mark.parametrize(("length", "duty"), [("12 km", "restless"), ("12 km", "short cycles"), ("50 km", "pumps")])
def test_waves_that_are_read_too_seldom_to_be_followed_raise_nothing(length, duty):
    pipe = make_pipe(length=length, diameter="600 mm", baseline="1 d")
    assert not Bench(pipe=pipe, duty=duty, waves=True, ramp=60, velocity=1.0).run(1.6, every=30).loud


@pytest.mark.parametrize(("logger", "lag"), [(Logger(skew=80), 80), (Logger(skew=-60), -60), (Logger(), 0)])
def test_a_wrong_clock_is_measured_reported_and_allowed_for(logger, lag):
    bench = Bench(Leak(day(0.6), 0.02), pipe=make_pipe(baseline="8 h"), duty="restless", logger=logger).run(0.6, 15)
    assert (bench.condition.outlet_lag or 0) == pytest.approx(lag, abs=15)
    assert [(alert.kind, alert.severity) for alert in bench.alerts] == [("setup", "info")] * bool(lag)
    assert not lag or ("trail" if lag > 0 else "lead") in bench.about("lag").message
    assert bench.run(0.65, 15).only("leak").raised_at - day(0.6) < HOUR


def test_a_damped_meter_is_learned_so_that_a_small_leak_shows_through_the_changes_of_flow():
    bench = Bench(Leak(day(0.6), 0.01), pipe=make_pipe(baseline="8 h"), duty="restless", logger=Logger(damping=45))
    assert bench.run(0.75, 15).only("leak").raised_at > day(0.6)


@pytest.mark.parametrize(("station", "end"), [("inlet", "in"), ("outlet", "out")])
def test_a_frozen_station_is_a_lost_link_and_no_leak(station, end):
    frozen = (Stuck(day(4), f"{name}_{end}", end=day(4.5)) for name in ("flow", "pressure"))
    (alert,) = Bench(*frozen, FlowChange(day(4.02), 1.2)).run(5.5).alerts
    assert (alert.kind, alert.subject) == ("data", station)
    assert "link" in alert.message
    assert 0 <= alert.cleared_at - day(4.5) < HOUR


LOGGERS = {
    "sent on change": Logger(deadband=2, scan=300),
    "compressed": Logger(compression=2, scan=300),
    "coarse": Logger(flow_step=0.008, pressure_step=1e4),
    "averaged": Logger(average=300),
    "over a link that often fails": Logger(outages=2),
}


@pytest.mark.parametrize("how", LOGGERS)
@pytest.mark.parametrize("duty", ["daily", "pumps"])
def test_nothing_but_the_leak_is_reported_from_values_that_are(how, duty):
    bench = Bench(Leak(day(7), 0.05), logger=LOGGERS[how], duty=duty).run(7, every=300)
    assert not bench.loud
    assert bench.condition.friction_rise == pytest.approx(0, abs=0.02)
    assert bench.run(7.5, every=300).only("leak").raised_at - day(7) < 3 * HOUR


@pytest.mark.parametrize(("name", "word"), [("flow_in", 65535), ("flow_out", -9999), ("pressure_in", 65535)])
def test_an_error_word_is_a_sensor_fault_though_no_range_is_set(name, word):
    bench = Bench(ErrorWord(day(4), name, word, end=day(4.5))).run(4).run(4.5)
    assert not (np.abs(bench.verdicts.friction_rise[bench.verdicts.reason == Reason.USED]) > 0.1).any()
    alert = bench.run(5.5).only("sensor")
    assert (alert.subject, alert.severity) == (name, "warning")
    assert "impossible" in alert.message
    assert 0 <= alert.cleared_at - day(4.5) < HOUR


def test_a_link_that_freezes_before_its_station_has_shown_any_habit_spoils_no_baseline():
    frozen = (Stuck(day(0.01), name, end=day(0.2)) for name in ("flow_out", "pressure_out"))
    assert not Bench(*frozen, FlowChange(day(0.02), 1.4)).run(4, every=300).loud


def test_a_meter_that_comes_back_from_a_lost_link_with_the_same_value_is_not_stuck():
    frozen = Stuck(day(4), "flow_out", end=day(4.52)), Stuck(day(4), "pressure_out", end=day(4.5))
    assert [(alert.kind, alert.subject) for alert in Bench(*frozen).run(5.5).alerts] == [("data", "outlet")]


def test_a_meter_that_stays_stuck_after_its_link_is_back_is_named():
    frozen = Stuck(day(4), "flow_out"), Stuck(day(4), "pressure_out", end=day(4.5))
    assert Bench(*frozen).run(5.5).only("sensor").subject == "flow_out"


@pytest.mark.parametrize(("minutes", "kinds"), [(30, []), (120, ["sensor"])])
def test_a_stations_only_sensor_is_blamed_once_a_lost_link_would_be_back(minutes, kinds):
    frozen = Stuck(day(1.5), "pressure_out", end=day(1.5) + minutes * MINUTE)
    bench = Bench(frozen, FlowChange(day(1.503), 1.3), pipe=inlet_meter_only(baseline="1 d")).run(1.7, every=60)
    assert [alert.kind for alert in bench.loud] == kinds


@pytest.mark.parametrize(
    ("logger", "hours", "severities"),
    [
        (LOGGERS["sent on change"], 2, {"info"}),
        (LOGGERS["sent on change"], 12, {"info", "warning"}),
        (Logger(), 2, {"warning"}),
    ],
)
def test_in_rough_values_what_cannot_be_a_leak_is_a_warning_only_once_it_has_lasted(logger, hours, severities):
    bench = Bench(Restriction(day(5), 0.3, end=day(5) + hours * HOUR), logger=logger).run(6, every=300)
    assert [alert.kind for alert in bench.alerts] == ["restriction"]
    assert {alert.severity for alert in bench.history} == severities


@pytest.mark.parametrize("seed", range(3))
def test_a_thermometer_that_shows_the_weather_does_not_bend_a_baseline_of_one_flow(seed):
    pipe = rising_main(baseline="2 d", roughness="0.015 mm", length="5 km", diameter="125 mm")
    bench = Bench(
        FlowChange(day(3), 0.7), pipe=pipe, duty="short cycles", instruments=Instruments(weather=0.8), seed=seed
    )
    assert not bench.run(3.5, every=10).loud
    assert bench.condition.friction_rise == pytest.approx(0, abs=0.01)


def test_a_coarse_pressure_that_no_longer_follows_the_flow_is_stuck_and_no_restriction():
    bench = Bench(Stuck(day(5), "pressure_in"), FlowChange(day(5.1), 0.6), logger=LOGGERS["coarse"], duty="pumps")
    assert bench.run(6, every=300).only("sensor").subject == "pressure_in"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "seed", "days"),
    [
        pytest.param("60s", 4081002, 13, id="lost links in the compressed values of a line that is never calm"),
        pytest.param("10s", 7082003, 10.3, id="a compressed pressure that is level for a while"),
        pytest.param("1s", 7083009, 1, id="half a step of coarse meters that are read fast"),
        pytest.param("10s", 4082014, 7.1, id="a late clock after flushing"),
        pytest.param("60s", 5081018, 0.3, id="the first steps of held meters"),
        pytest.param("10s", 4082006, 7, id="weak runs of a line that never settles"),
        pytest.param("10s", 6082012, 31.9, id="what is taken out for a spike that passed for a transient"),
        pytest.param("10s", 8082049, 1.2, id="the starts and stops within a counter's intervals"),
        pytest.param("60s", 8081012, 44.7, id="the first long stop of a line that was never calm"),
        pytest.param("10s", 9082010, 3.2, id="a lost link to a counter beyond an offtake"),
        pytest.param("10s", 9082024, 1.5, id="an offtake's counter between draws"),
        pytest.param("10s", 11082034, 10.3, id="a step that is undone within minutes"),
        pytest.param("600s", 11080004, 111, id="lost links of three slow readings"),
        pytest.param("600s", 10080010, 66, id="the first readings after a long stop"),
        pytest.param("10s", 12082009, 0.1, id="the first starts of a counted line with a late clock"),
        pytest.param("10s", 13082012, 14, id="a lone transmitter whose link has just come back"),
        pytest.param("10s", 15082002, 2.5, id="the tail of an only meter that is damped"),
        pytest.param("10s", 15082016, 5.8, id="a lost link to a lone transmitter whose values are held"),
        pytest.param("10s", 15082032, 8.3, id="a lost link to an only meter beyond offtakes"),
        pytest.param("10s", 6082032, 2.8, id="stronger runs of a line that never settles"),
        pytest.param("60s", 17081012, 7.5, id="a link freezes on a spike"),
        pytest.param("60s", 23081001, 13.7, id="a link freezes on a coarse meter's noise"),
        pytest.param("60s", 22081040, 23, id="a link freezes on a missing value"),
        pytest.param("10s", 17082009, 4.2, id="a link freezes as a brief run ends"),
        pytest.param("10s", 15082016, 20.9, id="a link freezes at an end that has only a transmitter"),
        pytest.param("10s", 25082083, 10.5, id="a link that freezes in a run does not show the only meter to be dead"),
        pytest.param("10s", 21082369, 6.5, id="a link freezes in compressed values that are never steady"),
        pytest.param("10s", 21082092, 5.1, id="the pressure of such a link is not stuck"),
        pytest.param("1s", 15083007, 1.1, id="an early clock shows an offtake's draw at the outlet first"),
        pytest.param("10s", 16082046, 15.8, id="a long line packs again after a flushing"),
        pytest.param("10s", 25082032, 9.8, id="an offtake's draw brings its meter's error"),
        pytest.param("10s", 25082055, 2.8, id="too much is taken out for a damped meter's start"),
        pytest.param("60s", 23081133, 9.5, id="a counter's pauses show no pressure offset"),
        pytest.param("10s", 26082011, 4.6, id="a new duty on a long line with brief runs"),
        pytest.param("10s", 26082090, 13, id="a long line that never packs in its short cycles"),
        pytest.param("600s", 26080023, 72, id="a few ramps of a line whose usual flow is transitional"),
        pytest.param("600s", 26080013, 16.5, id="a compressed meter holds its error for hours"),
        pytest.param("10s", 27082004, 9.3, id="an early clock shows a flushing before its signal does"),
        pytest.param("10s", 28082008, 9.7, id="a late clock and a gentle swing beyond an offtake"),
        pytest.param("10s", 28082039, 1.6, id="blocks that hold both a run and a rest"),
        pytest.param("600s", 28080001, 245, id="a coarse meter flickers at one duty and not at the next"),
        pytest.param("10s", 29082014, 0.1, id="two coarse meters that are one step apart"),
        pytest.param("10s", 29082036, 4.6, id="compressed values between brief runs"),
        pytest.param("10s", 29082070, 1.3, id="a meter's spikes in transitional flow"),
        pytest.param("10s", 30100081, 0.1, id="the first minutes of a long, restless line"),
        pytest.param("60s", 16081017, 0.1, id="the first surges on a long rising main"),
        pytest.param("10s", 14082022, 0.6, id="the first surges of brief runs"),
        pytest.param("10s", 32082020, 0.1, id="a differential cell that shows each start before a late meter does"),
        pytest.param("60s", 34200237, 4.1, id="a counter's intervals that each hold a whole brief run"),
        pytest.param("10s", 34100606, 3.1, id="a coarse tap on a line that has had only one duty"),
        pytest.param("10s", 36082041, 7.5, id="the ramps of a damped meter at a new duty are no pressure zero"),
        pytest.param("10s", 36082123, 5.8, id="surges that seem to make the pressure rise along the flow"),
        pytest.param("10s", 15082003, 18, id="a creeping clock on a line with taps and brief runs"),
    ],
)
def test_no_alert_is_raised_on_a_healthy_line_of_the_benchmark_by(row, seed, days):
    case = trials.case("mixed", row, seed)
    assert not replace(case, end=case.start + int(days * DAY)).watch().ever_loud


@pytest.mark.parametrize(
    ("row", "seed"),
    [
        pytest.param("mixed/restriction", 28079355, id="a restriction in the rounded values of a restless line"),
        pytest.param("mixed/leak", 28079138, id="a leak between counters whose baseline is overdue"),
        pytest.param("mixed/sensor", 9079403, id="a dead meter whose offtake follows the pumps"),
    ],
)
def test_one_right_alert_is_raised_on_a_line_of_the_benchmark_by(row, seed):
    case = trials.case("troubles", row, seed)
    assert [alert.kind for alert in case.watch().loud] == [case.kind]


def test_the_rounding_of_coarse_pressures_is_no_offset_in_the_set_up():
    case = trials.case("troubles", "coarse/sensor", 4071402)
    assert not replace(case, end=case.start + 3 * DAY).watch().ever_loud


def test_a_late_clock_makes_no_imbalance_of_a_gentle_change_of_flow():
    swings = [FlowChange(day(0.6) + seconds * SECOND, 1.001) for seconds in range(0, 1800, 30)]
    restless = [
        FlowChange(day(0) + minute * MINUTE, 0.7, end=day(0) + (minute + 5) * MINUTE) for minute in range(0, 600, 10)
    ]
    bench = Bench(*restless, *swings, pipe=make_pipe(baseline="8 h"), duty="constant", logger=Logger(skew=100))
    assert not [alert for alert in bench.run(0.65, every=10).history if alert.subject != "lag"]
    assert bench.condition.outlet_lag == pytest.approx(100, abs=15)
