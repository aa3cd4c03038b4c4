"""Coarse, held, compressed or counted values, with a second trouble on top. The truth is what the simulator plants."""

import pytest

from pipetwin_core.common.times import HOUR, MINUTE
from pipetwin_core.simulation import Drift, ErrorWord, FlowChange, Leak, Logger, Restriction, Stuck
from tests.detect.bench import Bench, day, make_pipe

PIPE = make_pipe(baseline="1 d")
LOGGERS = {
    "sent on change": Logger(deadband=2),
    "compressed": Logger(compression=2),
    "coarse": Logger(flow_step=0.008, pressure_step=1e4),
}


def link_down(end, start, minutes):
    return [Stuck(start, f"{name}_{end}", end=start + minutes * MINUTE) for name in ("flow", "pressure")]


@pytest.mark.parametrize("how", LOGGERS)
@pytest.mark.parametrize(("end", "factor"), [("out", 1.08), ("in", 0.7)])
def test_a_change_of_duty_while_a_link_is_down_is_no_leak(how, end, factor):
    faults = *link_down(end, day(1.5), 40), FlowChange(day(1.5) + 3 * MINUTE, factor)
    bench = Bench(*faults, pipe=PIPE, logger=LOGGERS[how], duty="steady").run(1.7, every=60)
    assert not [alert for alert in bench.history if alert.kind != "data"]


@pytest.mark.parametrize("how", LOGGERS)
@pytest.mark.parametrize(("seed", "every"), [(0, 60), (3, 420)])
def test_a_leak_that_may_be_a_lost_link_is_reported_once_the_link_would_be_back(how, seed, every):
    bench = Bench(Leak(day(1.5), 0.08), pipe=PIPE, logger=LOGGERS[how], duty="steady", seed=seed).run(1.6, every)
    assert 0 < bench.only("leak").raised_at - day(1.5) < HOUR


def test_a_link_that_fails_halfway_through_a_change_of_duty_is_no_leak():
    pipe = make_pipe(baseline="1 d", length="60 km", diameter="600 mm")
    faults = FlowChange(day(1.5), 1.6), *link_down("out", day(1.5) + 75_000_000, 40)
    bench = Bench(*faults, pipe=pipe, logger=LOGGERS["coarse"], duty="steady", waves=True, ramp=30, velocity=0.8)
    assert not [alert for alert in bench.run(1.6, every=60).history if alert.kind != "data"]


def test_a_link_that_is_down_from_the_first_reading_spoils_no_baseline():
    faults = *link_down("out", day(0), 30), FlowChange(day(0), 0.0, end=day(0) + 2 * MINUTE)
    assert not Bench(*faults, pipe=PIPE, duty="short cycles").run(0.2, every=10).loud


@pytest.mark.parametrize("how", LOGGERS)
def test_an_error_word_that_some_line_could_hold_is_no_restriction(how):
    word = ErrorWord(day(1.5), "pressure_in", 655.35)  # bar
    bench = Bench(word, pipe=PIPE, logger=LOGGERS[how], duty="steady").run(1.6, every=60)
    assert {alert.kind for alert in bench.history} == {"sensor"}


@pytest.mark.parametrize("sensor", ["pressure_in", "pressure_drop"])
def test_a_held_pressure_that_stays_behind_when_the_flow_changes_is_stuck(sensor):
    cell = {"pressure_drop": {"unit": "bar", "accuracy": "0.01 bar"}}
    pipe = make_pipe(["pressure_in", "pressure_out"], cell, baseline="1 d") if sensor in cell else PIPE
    faults = FlowChange(day(1.1), 0.7, end=day(1.3)), Stuck(day(1.6), sensor), FlowChange(day(1.9), 1.3)
    bench = Bench(*faults, pipe=pipe, logger=LOGGERS["sent on change"], duty="steady").run(2, every=60)
    assert bench.only("sensor").subject == sensor


def test_a_restriction_that_proves_to_be_a_stuck_transmitter_becomes_that_alert():
    faults = Stuck(day(1.5), "pressure_in"), FlowChange(day(1.52), 0.9)
    bench = Bench(*faults, pipe=PIPE, logger=LOGGERS["sent on change"], duty="steady").run(3.5, every=60)
    assert bench.history[0].kind == "restriction"
    assert bench.about("pressure_in").raised_at == bench.history[0].raised_at
    assert "restriction" not in [alert.kind for alert in bench.alerts]


def test_a_real_restriction_is_not_put_down_to_the_pressure_that_a_tank_holds():
    faults = FlowChange(day(1.1), 0.7, end=day(1.3)), Restriction(day(1.6), 0.4), FlowChange(day(1.6), 0.8)
    bench = Bench(*faults, pipe=PIPE, logger=LOGGERS["coarse"], duty="steady")

    def hold_outlet(readings):  # within a last digit, and with the loss as it was
        inlet, outlet = readings.values[:, 2:4].T
        held = 3e5 + 1e4 * (readings.time // (20 * MINUTE) % 2) * (readings.time < day(1.5))
        inlet[:], outlet[:] = inlet - outlet + held, held

    assert bench.run(2, every=60, tamper=hold_outlet).only("restriction")


def test_half_a_step_of_a_coarse_pressure_is_no_fouling_at_a_low_flow():
    faults = FlowChange(day(1.2), 0.55), Drift(day(1.2), "pressure_in", 4e3, 86400)  # 6 % of the loss that is left
    assert not Bench(*faults, pipe=PIPE, logger=LOGGERS["coarse"], duty="steady").run(4, every=300).loud


@pytest.mark.parametrize("how", LOGGERS)
def test_the_smallest_leak_that_is_promised_allows_for_the_logging_and_is_caught(how):
    healthy = Bench(pipe=PIPE, logger=LOGGERS[how]).run(2.5, every=60)
    assert healthy.condition.smallest_leak_10_minutes is None
    share = healthy.condition.smallest_leak_hour / healthy.simulation.flow
    assert Bench(Leak(day(2.5), share), pipe=PIPE, logger=LOGGERS[how]).run(2.5 + 1 / 24, every=60).only("leak")
