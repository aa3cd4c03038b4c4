"""Every expected value is the simulator's planted truth."""

import re

import numpy as np
import pytest
from msgspec.structs import replace

from pipetwin_core.common.times import DAY, HOUR
from pipetwin_core.model.findings import Severity
from pipetwin_core.model.pipe import PredictedTable
from pipetwin_core.model.readings import Channel
from pipetwin_core.physics.friction import darcy_factor
from pipetwin_core.simulation import Cleaned, FlowChange, Fouling, Gap, Restriction
from pipetwin_core.simulation.chance import Chance
from tests.detect.bench import TAP, Bench, day, make_pipe

OIL = {"density": "900 kg/m3", "viscosity": [["0 degC", "900 cP"], ["40 degC", "150 cP"]]}


def true_due(bench):
    times = np.arange(day(0), day(1000), HOUR)
    return times[np.argmax(bench.simulation.friction_rise(times, bench.condition.baseline) >= 0.25)]


@pytest.mark.parametrize("mechanism", ["roughness", "deposit"])
def test_fouling_is_named_early_measured_explained_and_forecast(mechanism):
    bench = Bench(Fouling(day(10), 0.17, 50 * 86400, mechanism)).run(60)
    alert, condition = bench.only("fouling"), bench.condition
    assert 0.04 < bench.simulation.friction_rise(np.array([alert.raised_at]))[0] < 0.07
    assert condition.friction_rise_range[0] < bench.true_rise < condition.friction_rise_range[1]
    assert condition.friction_rise == pytest.approx(bench.true_rise, abs=0.01)
    assert condition.mechanism == mechanism
    assert condition.clean_due_range[0] < true_due(bench) < condition.clean_due_range[1]
    assert condition.clean_due - day(60) == pytest.approx(true_due(bench) - day(60), rel=0.2)
    tomorrow = bench.simulation.friction_rise(np.array([day(61)]), condition.baseline)[0]
    assert condition.rise_per_day == pytest.approx(tomorrow - bench.true_rise, rel=0.2)
    assert np.nanmean(bench.verdicts.friction_rise[-144:]) == pytest.approx(bench.true_rise, abs=0.015)
    assert np.isnan(bench.verdicts.friction_rise[:400]).all()


def test_a_deposit_is_given_as_a_thickness_and_the_baseline_as_a_roughness():
    condition = Bench(Fouling(day(4), 0.15, 20 * 86400, "deposit"), roughness_ratio=2).run(24).condition
    # Loss goes with about the inverse fifth power of the bore.
    assert condition.deposit_thickness == pytest.approx(0.1 * (1 - 1.15**-0.2), rel=0.1)
    assert condition.baseline.roughness == pytest.approx(0.09e-3, rel=0.2)


def test_fouling_that_levels_off_below_the_limit_is_never_due():
    condition = Bench(Fouling(day(6), 0.16, 10 * 86400, levels_off=True)).run(50).condition
    assert condition.clean_due is None
    assert condition.levels_off_at == pytest.approx(0.16, abs=0.015)
    assert condition.levels_off_days == pytest.approx(10, rel=0.3)


def test_fouling_past_the_limit_is_critical_and_overdue():
    bench = Bench(Fouling(day(4), 0.3, 20 * 86400, "deposit")).run(26)
    assert bench.only("fouling").severity is Severity.CRITICAL
    assert bench.condition.clean_due == pytest.approx(true_due(bench), abs=1.5 * DAY)
    assert len(bench.history) < 25


@pytest.mark.parametrize(
    ("without", "recorded"), [([], None), ([], 19.9), ([], 20.5), (["flow_out"], 19.9), (["flow_out"], 20.5)]
)
def test_a_cleaning_clears_the_alert_and_counts_once(without, recorded):
    bench = Bench(Fouling(day(4), 0.15, 16 * 86400, end=day(20)), Cleaned(day(20)), pipe=make_pipe(without))
    if recorded:
        bench.run(recorded).note("cleaning", day(min(recorded, 20.1)))
    alert = bench.run(24).only("fouling")
    # With one meter the fall may be a burst, until someone records the cleaning.
    assert day(20) < alert.cleared_at < day(max(recorded, 20) + 0.2 if without else 20.2)
    (cleaning,) = bench.condition.cleanings
    assert (cleaning.rise_before, cleaning.rise_after) == pytest.approx((0.15, 0), abs=0.015)
    assert bench.condition.clean_due is None


def test_each_cycle_has_its_own_alert_and_forecast():
    bench = Bench(Fouling(day(4), 0.12, 20 * 86400, "deposit"), Cleaned(day(24), left=0.1)).run(44)
    assert [(alert.kind, bool(alert.cleared_at)) for alert in bench.loud] == [("fouling", True), ("fouling", False)]
    assert bench.condition.clean_due - day(44) == pytest.approx(true_due(bench) - day(44), rel=0.25)


@pytest.mark.parametrize("every", [600, 3600])
def test_a_recorded_cleaning_that_did_nothing_does_not_hide_the_fouling(every):
    bench = Bench(Fouling(day(4), 0.1, 10 * 86400, end=day(14))).run(16, every).note("cleaning")
    assert (bench.story, bench.condition.cleaning_check) == ([("fouling", True)], "checking")
    bench.run(20, every)
    assert (bench.story, bench.condition.cleaning_check) == ([("fouling", True)], "not confirmed")
    assert not bench.condition.cleanings


def test_a_recorded_cleaning_clears_the_alert_once_the_readings_confirm_it():
    bench = Bench(Fouling(day(4), 0.12, 8 * 86400, end=day(12)), Cleaned(day(13))).run(13).note("cleaning")
    assert (bench.story, bench.condition.cleaning_check) == ([("fouling", True)], "checking")
    assert (bench.run(14).story, bench.condition.cleaning_check) == ([("fouling", False)], None)


def test_a_cleared_alert_keeps_its_peak_and_its_severity():
    alert = Bench(Fouling(day(4), 0.3, 10 * 86400, end=day(14)), Cleaned(day(17))).run(19).only("fouling")
    assert alert.cleared_at
    assert alert.severity is Severity.CRITICAL
    assert float(re.search(r"peak of ([\d.]+) %", alert.message)[1]) == pytest.approx(30, abs=2)


def test_a_cleaning_below_the_baseline_is_no_fault_and_growth_is_then_judged_from_there():
    dirty = Fouling(day(-20), 0.3, 10 * 86400, "deposit", end=day(-10))
    bench = Bench(dirty, Cleaned(day(6)), Fouling(day(12), 0.1, 10 * 86400, "deposit", end=day(22))).run(11)
    assert [alert.kind for alert in bench.loud if alert.kind != "setup"] == []
    told = bench.about("baseline")
    assert (told.kind, told.severity) == ("fouling", "info")
    assert "the baseline was fouled" in told.message
    assert bench.condition.friction_rise == pytest.approx(1 / 1.3 - 1, abs=0.015)
    assert bench.condition.rise_from_cleanest == pytest.approx(0, abs=0.015)
    bench.run(25)
    assert [each for each in bench.story if each[0] != "setup"] == [("fouling", True)]
    assert bench.condition.friction_rise == pytest.approx(1.1 / 1.3 - 1, abs=0.015)
    assert bench.condition.rise_from_cleanest == pytest.approx(0.1, abs=0.02)


def scattering(seed, times=1):
    """The loss strays by 6 % over days and 3 % from hour to hour, or so many `times` that."""

    def scatter(readings):
        values, chance = readings.values, Chance(seed)
        stray = 0.06 * chance.wander("days", readings.time, 4 * 86400.0) + 0.03 * chance.normal("hours", readings.time)
        values[:, Channel.PRESSURE_IN] += (
            times * stray * (values[:, Channel.PRESSURE_IN] - values[:, Channel.PRESSURE_OUT])
        )

    return scatter


@pytest.mark.parametrize(("rise", "days", "is_loud"), [(1.5, 2, False), (1.5, 20, True), (8, 2, True)])
def test_on_a_fouled_pipe_that_scatters_a_restriction_counts_once_it_has_lasted_or_is_gross(rise, days, is_loud):
    faults = Fouling(day(30), 0.5, 60 * 86400, "deposit", end=day(90)), Restriction(day(150), rise, end=day(150 + days))
    bench = Bench(*faults, pipe=make_pipe(baseline="28 d", rise="0 m")).run(180, 3600, scattering(0, times=2))
    (alert,) = (alert for alert in bench.alerts if alert.kind == "restriction")
    assert (alert in bench.loud) == is_loud


def test_steps_that_come_and_go_in_one_bad_fouling_cycle_call_someone_out_only_once():
    steps = (Restriction(day(start), 1.5, end=day(start + 20)) for start in (150, 210))
    faults = Fouling(day(30), 0.5, 60 * 86400, "deposit", end=day(90)), *steps
    bench = Bench(*faults, pipe=make_pipe(baseline="28 d", rise="0 m")).run(240, 3600, scattering(0, times=2))
    assert [alert in bench.loud for alert in bench.alerts if alert.kind == "restriction"] == [True, False]


@pytest.mark.parametrize("seed", range(2))
def test_one_cycle_is_one_alert_on_a_pipe_that_scatters(seed):
    cycle = Fouling(day(60), 0.6, 180 * 86400, "deposit", end=day(240)), Cleaned(day(250))
    bench = Bench(*cycle, pipe=make_pipe(baseline="28 d", rise="0 m"), seed=seed).run(330, 3600, scattering(seed))
    alert = bench.only("fouling")
    assert day(60) < alert.raised_at < day(180)
    assert day(250) < alert.cleared_at < day(300)


@pytest.mark.parametrize("over", [0, 3600])
def test_a_restriction_is_not_fouling_and_clears_when_it_goes(over):
    bench = Bench(Restriction(day(4), 0.2, over, end=day(7))).run(6.9, every=120)
    assert bench.condition.friction_rise == pytest.approx(0.2, abs=0.015)
    alert = bench.run(8, every=120).only("restriction")
    assert 0 < alert.raised_at - day(4) < HOUR
    assert 0 < alert.cleared_at - day(7) < HOUR
    assert not bench.condition.cleanings


def test_a_restriction_left_during_a_long_stop_is_found_at_the_restart():
    bench = Bench(FlowChange(day(4), 0, end=day(5.5)), Restriction(day(5), 0.15)).run(6.5, every=60)
    assert bench.only("restriction").raised_at - day(5.5) < HOUR


def test_a_restriction_in_a_fouling_pipe_is_a_second_alert():
    bench = Bench(Fouling(day(4), 0.1, 10 * 86400), Restriction(day(14), 0.15)).run(18)
    assert [(alert.kind, alert.cleared_at) for alert in bench.loud] == [("fouling", None), ("restriction", None)]


def test_fouling_that_went_on_through_a_long_gap_is_not_a_restriction():
    Bench(Fouling(day(4), 0.2, 40 * 86400), Gap(day(8), end=day(30))).run(34).only("fouling")


def table_pipe():
    reynolds = np.geomspace(2e4, 2e6, 12)
    factors = darcy_factor(reynolds, 4e-4)
    return replace(make_pipe(), predicted=PredictedTable("reynolds", tuple(reynolds), tuple(factors)))


PIPES = {
    "laminar oil": lambda: make_pipe(fluid=OIL, length="600 m"),
    "a pressure_drop cell": lambda: make_pipe(["pressure_in", "pressure_out"], {"pressure_drop": TAP}),
    "an outlet meter": lambda: make_pipe(["flow_in"]),
    "mass meters": lambda: make_pipe(sensors={"flow_in": {"unit": "t/h"}, "flow_out": {"unit": "t/h"}}),
    "no stated accuracy": lambda: make_pipe(sensors={"pressure_in": {"unit": "psi"}, "pressure_out": {"unit": "psi"}}),
    "a fixed temperature": lambda: make_pipe(["temperature"], temperature="12 degC"),
    "a table of predicted values": table_pipe,
}


@pytest.mark.parametrize("kind", PIPES)
def test_fouling_is_measured_through_a_new_duty_with(kind):
    bench = Bench(FlowChange(day(8), 0.7), Fouling(day(14), 0.12, 16 * 86400, "deposit"), pipe=PIPES[kind]())
    assert bench.run(30, every=1200).only("fouling").raised_at > day(18)
    assert bench.condition.friction_rise == pytest.approx(bench.true_rise, abs=0.02)


def test_hourly_readings_over_a_year():
    bench = Bench(Fouling(day(100), 0.15, 265 * 86400), pipe=make_pipe(baseline="21 d"), duty="pumps").run(365, 3600)
    assert 0.04 < bench.simulation.friction_rise(np.array([bench.only("fouling").raised_at]))[0] < 0.08
    assert bench.condition.clean_due_range[0] < true_due(bench) < bench.condition.clean_due_range[1]


def test_a_new_baseline_clears_the_alerts_and_takes_the_pipe_as_it_is():
    bench = Bench(Fouling(day(4), 0.1, 6 * 86400, end=day(10))).run(12).note("baseline", until=day(14))
    assert bench.only("fouling").cleared_at == day(12)
    assert bench.condition.learning
    assert bench.condition.friction_rise is None
    condition = bench.run(18).condition
    assert (condition.baseline.start, condition.baseline.end) == (day(12), day(14))
    assert condition.friction_rise == pytest.approx(0, abs=0.01)
    assert len(bench.loud) == 1
