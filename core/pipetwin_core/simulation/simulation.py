"""What the sensors of one simulated pipe show."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from pipetwin_core.common.arrays import Floats, Integers
from pipetwin_core.common.times import DAY, SECOND
from pipetwin_core.model.pipe import Quantity, Sensor
from pipetwin_core.model.readings import Readings
from pipetwin_core.physics.losses import GRAVITY
from pipetwin_core.simulation import faults as planted
from pipetwin_core.simulation.chance import Chance
from pipetwin_core.simulation.hydraulics import TANK_LEVEL, Hydraulics, State
from pipetwin_core.simulation.instruments import Instruments, accuracy
from pipetwin_core.simulation.logger import Logger

OfSensor = TypeVar(
    "OfSensor", planted.Drift, planted.GainShift, planted.Stuck, planted.Gap, planted.ErrorWord, planted.CounterReset
)

_MEANS_AT_ONCE = 1000  # their states then stay in the processor's cache
_COUNT_STEP = 15 * SECOND  # at which a totaliser's flow is added up


@dataclass(frozen=True)
class Simulation(Hydraulics):
    """Every value is a function of the seed and the instant alone, so history and live readings fit together.

    Only a totaliser has a memory: it starts counting on the day of the first instant that it is asked for.
    """

    instruments: Instruments = field(default_factory=Instruments)
    logger: Logger = field(default_factory=Logger)
    epoch: int = 0  # the instruments' errors are reckoned from this instant, so that they can be the same on any date

    def readings(self, times: Integers, index: int = 0) -> Readings:
        """As they reach the monitor, for the pipe at `index`; instants in a gap are left out."""
        values = self.values(times)
        kept = ~np.isnan(values).all(axis=1)
        nothing = np.zeros(int(kept.sum()), dtype=np.int64)
        return Readings(nothing + index, times[kept], values[kept], nothing)

    def raw(self, times: Integers) -> dict[str, Floats]:
        """As each sensor would send them, by tag."""
        values = self.values(times)
        return {
            sensor.tag: ((values[:, sensor.channel] - sensor.unit_offset) / sensor.unit_scale - sensor.offset)
            / sensor.scale
            for sensor in self.pipe.sensors
        }

    def values(self, times: Integers) -> Floats:
        """What the sensors show, in SI, laid out like `Readings.values`; NaN where there is nothing."""
        accuracies = np.zeros(self.pipe.width)
        for sensor in self.pipe.sensors:
            accuracies[sensor.channel] = 0 if sensor.totaliser else accuracy(sensor, self._usual(sensor))
        values = self.logger.stored(self._shown, times, accuracies)
        for sensor in self.pipe.sensors:
            column = values[:, sensor.channel]
            for stuck in self._of(sensor, planted.Stuck):
                column[stuck.active(times)] = np.nanmedian(self._shown(stuck.start + np.arange(8))[:, sensor.channel])
            for error in self._of(sensor, planted.ErrorWord):
                column[error.active(times)] = sensor.to_si(np.array(error.word))
            for gap in self._of(sensor, planted.Gap):
                column[gap.active(times)] = np.nan
        return values

    def _of(self, sensor: Sensor, kind: type[OfSensor]) -> list[OfSensor]:
        return [
            fault for fault in self._planted(kind) if fault.channel is None or self.pipe.sensor(fault.channel) is sensor
        ]

    def _shown(self, times: Integers) -> Floats:
        values, chance, logger = np.full((len(times), self.pipe.width), np.nan), Chance(self.seed), self.logger
        outlet_times, solved = logger.outlet_clock(times, chance), dict[tuple[bool, bool], dict[str, Floats]]()
        for sensor in self.pipe.sensors:
            apart = sensor.name.endswith("_out") and outlet_times is not times
            damped = sensor.name == "flow_out" and logger.damping > 0
            at, usual = outlet_times if apart else times, self._usual(sensor)
            if sensor.quantity is Quantity.SIGNAL:
                values[:, sensor.channel] = self._signal(sensor, at)
                continue
            if sensor.totaliser:
                shown = self._count(sensor, at)
            else:
                if (apart, damped) not in solved:
                    solved[apart, damped] = self._mean(at, logger.delays(damped=damped))
                true = solved[apart, damped][sensor.name]
                shown = self.instruments.sense(sensor, true, usual, at - self.epoch, chance, logger.samples)
            shown = self.instruments.send(sensor, shown, usual, at - self.epoch, chance)
            if not sensor.totaliser:
                shown = self._faulty(sensor, shown, at)
                steps = {Quantity.FLOW: logger.flow_step * usual, Quantity.PRESSURE: logger.pressure_step}
                if step := steps.get(sensor.quantity):
                    shown = np.round(shown / step) * step
            values[:, sensor.channel] = shown
        return values

    def _faulty(self, sensor: Sensor, shown: Floats, times: Integers) -> Floats:
        for shift in self._of(sensor, planted.GainShift):
            shown = shown * (1 + shift.share * shift.grown(times, shift.over))
        for drift in self._of(sensor, planted.Drift):
            shown = shown + drift.offset * drift.grown(times, drift.over)
        return shown

    def _mean(self, times: Integers, delays: Integers) -> dict[str, Floats]:
        """Each sensor's true value, averaged over the delays. Where all is smooth, the mean delay alone will do."""
        true = self._true(self.state(times - int(delays.mean())))
        if len(delays) > 1 and len(times):
            early, late = (self._true(self.state(times - delay)) for delay in (delays.max(), delays.min()))
            switches = self._schedule.switches(int(times.min() - delays.max()), int(times.max())).time
            bent = np.searchsorted(switches, times) > np.searchsorted(switches, times - delays.max())
            for sensor in self.pipe.sensors:
                if (name := sensor.name) in true:
                    straight = late[name] + (early[name] - late[name]) * (delays.mean() - delays.min()) / np.ptp(delays)
                    bent |= np.abs(true[name] - straight) > 2e-4 * self._usual(sensor)
            rows = np.flatnonzero(bent)[np.argsort(times[bent])]
            for part in np.array_split(rows, len(rows) // _MEANS_AT_ONCE + 1):
                for name, each in self._true(self.state((times[part, None] - delays).ravel())).items():
                    true[name][part] = each.reshape(-1, len(delays)).mean(axis=1)
        return true

    def _true(self, state: State) -> dict[str, Floats]:
        """What a perfect sensor would show, by name."""
        flows = {"flow_in": state.inflow, "flow_out": state.outflow}
        flows |= {offtake.name: drawn for offtake, drawn in zip(self.pipe.offtakes, state.drawn, strict=True)}
        true = {}
        for sensor in self.pipe.sensors:
            edge = self._edge(sensor.at) if sensor.at is not None else -1 if sensor.name.endswith("_out") else 0
            if sensor.quantity is Quantity.FLOW:
                mass = flows[sensor.name] * state.density[0]
                true[sensor.name] = mass if sensor.mass_flow else mass / state.density[edge]
            elif sensor.name == "pressure_drop":
                static = 0 if sensor.includes_static else state.static[0]
                true[sensor.name] = state.pressure[0] - state.pressure[-1] - static
            elif sensor.quantity is Quantity.PRESSURE:
                true[sensor.name] = state.pressure[edge].copy()
            elif sensor.quantity is Quantity.LEVEL:
                true[sensor.name] = state.pressure[edge] / (state.density[edge] * GRAVITY)
            elif sensor.quantity is Quantity.TEMPERATURE:
                true[sensor.name] = state.temperature[edge].copy()
        return true

    def _usual(self, sensor: Sensor) -> float:
        if sensor.quantity is Quantity.FLOW:
            flow = self.flow * (1 if sensor.at is None else self.offtake_share)
            return flow * (self._liquid(self._mean_temperature)[0] if sensor.mass_flow else 1)
        if sensor.quantity is Quantity.PRESSURE:
            return self.loss if sensor.name == "pressure_drop" else self.outlet_pressure
        return TANK_LEVEL if sensor.quantity is Quantity.LEVEL else self.temperature

    def _signal(self, sensor: Sensor, times: Integers) -> Floats:
        """A value that meets the sensor's `ignore_when` during each flushing, and one that does not otherwise."""
        flushing = np.zeros(len(times), dtype=bool)
        for each in self._planted(planted.Flushing):
            flushing |= each.active(times)
        rule = next(rule for rule in self.pipe.ignore_when if rule.sensor == sensor.name)
        on, off = {"above": (1, -1), "below": (-1, 1), "equals": (0, -1)}[rule.test]
        return np.asarray(rule.limit + np.where(flushing, on, off) * (abs(rule.limit) or 1))

    def _count(self, sensor: Sensor, times: Integers) -> Floats:
        resets = sorted(self._of(sensor, planted.CounterReset), key=lambda reset: reset.start)
        count = self._added_up(sensor, times)
        shown = count + (1.5 + Chance(self.seed).constant(f"{sensor.name} count")) * 30 * 86400 * self._usual(sensor)
        for reset in resets:
            if (since := times >= reset.start).any():
                shown[since] = reset.to + count[since] - self._added_up(sensor, np.array([reset.start]))
        return shown

    @cached_property
    def _days(self) -> dict[int, dict[str, Floats]]:
        """For each day so far, every totaliser's count at each step of it."""
        return {}

    def _added_up(self, sensor: Sensor, times: Integers) -> Floats:
        count, days = np.empty(len(times)), times // DAY
        for day in np.unique(days).tolist():
            while day not in self._days:
                known = self._days or [day - 1]
                self._count_day(max(known) + 1 if day > max(known) else min(known) - 1)
            own, counts = days == day, self._days[day][sensor.name]
            count[own] = np.interp(times[own] % DAY / _COUNT_STEP, np.arange(len(counts)), counts)
        return count

    def _count_day(self, day: int) -> None:
        middles = np.arange(day * DAY, (day + 1) * DAY, _COUNT_STEP) + _COUNT_STEP // 2
        true, counts = self._true(self.state(middles)), {}
        for sensor in (sensor for sensor in self.pipe.sensors if sensor.totaliser):
            name = sensor.name
            flow = self.instruments.sense(
                sensor, true[name], self._usual(sensor), middles - self.epoch, Chance(self.seed)
            )
            counts[name] = np.r_[0, np.cumsum(self._faulty(sensor, flow, middles))] * _COUNT_STEP / SECOND
            if day - 1 in self._days:
                counts[name] += self._days[day - 1][name][-1]
            elif day + 1 in self._days:
                counts[name] += self._days[day + 1][name][0] - counts[name][-1]
        self._days[day] = counts
