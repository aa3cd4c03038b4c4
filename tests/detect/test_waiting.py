"""Steps that only a lost link, a late clock or an unseen change makes. The truth is what the simulator plants."""

from dataclasses import replace

import pytest
import trials

from pipetwin_core.common.times import DAY, MINUTE
from pipetwin_core.simulation import FlowChange, Restriction
from tests.detect.bench import Bench, day, inlet_meter_only
from tests.detect.test_rough_values import LOGGERS, PIPE

FLOW_OUT, PRESSURE_OUT = 1, 3


def frozen_outlet(start, minutes, *, flow=1.0, pascals=0.0):
    """The outlet repeats its last values, changed by this much, as if it had been caught in the middle of a change."""

    def tamper(readings):
        down = (readings.time >= start) & (readings.time < start + minutes * MINUTE)
        last = readings.values[down.argmax() - 1]
        readings.values[down, FLOW_OUT] = last[FLOW_OUT] * flow
        readings.values[down, PRESSURE_OUT] = last[PRESSURE_OUT] + pascals

    return tamper


@pytest.mark.parametrize("how", LOGGERS)
@pytest.mark.parametrize("every", [60, 600])
def test_a_link_that_freezes_in_the_middle_of_a_rise_in_flow_is_no_fault(how, every):
    bench = Bench(FlowChange(day(2.5), 1.5), pipe=PIPE, logger=LOGGERS[how], duty="steady")
    bench.run(2.7, every, frozen_outlet(day(2.5), 40, flow=1.3, pascals=2e4))
    assert {alert.severity for alert in bench.history if alert.kind != "data"} <= {"info"}


@pytest.mark.parametrize("how", LOGGERS)
@pytest.mark.parametrize("pascals", [-1e5, 1e5])
def test_a_link_that_freezes_on_a_spike_is_no_fault(how, pascals):
    bench = Bench(pipe=inlet_meter_only(baseline="1 d"), logger=LOGGERS[how], duty="restless")
    bench.run(1.7, 60, frozen_outlet(day(1.5), 30, pascals=pascals))
    assert {alert.severity for alert in bench.history if alert.kind != "data"} <= {"info"}


@pytest.mark.parametrize("how", LOGGERS)
def test_a_burst_that_moves_both_ends_does_not_wait_for_a_link(how):
    def open_hole(readings):  # half of it is drawn from each end
        after = readings.time >= day(1.5)
        readings.values[after, :2] *= [1.1, 0.9]

    bench = Bench(pipe=PIPE, logger=LOGGERS[how], duty="steady").run(1.55, 60, open_hole)
    assert bench.history[0].severity == "critical"
    assert bench.history[0].raised_at - day(1.5) < 20 * MINUTE


@pytest.mark.parametrize("how", LOGGERS)
def test_a_step_that_outlives_changes_of_duty_does_not_wait_for_a_link(how):
    bench = Bench(Restriction(day(1.5), 1.0), pipe=PIPE, logger=LOGGERS[how], duty="restless").run(1.55, 60)
    assert bench.only("restriction").raised_at - day(1.5) < 30 * MINUTE


def test_a_held_outlet_meter_is_not_stuck_because_the_offtakes_move_the_inlet_meter():
    case = trials.case("mixed", "600s", 26080013)
    alerts = replace(case, end=case.start + 16 * DAY).watch().alerts
    assert "flow_out" not in [alert.subject for alert in alerts]
