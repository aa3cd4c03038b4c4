"""The digital twin: measured and predicted friction for a batch of readings, vectorised across pipes."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from pipetwin_core.common.arrays import Booleans, Floats, Integers, columns, run_ends, run_starts
from pipetwin_core.common.times import HOUR, SECOND
from pipetwin_core.model.pipe import Pipe
from pipetwin_core.model.readings import Channel, Flag, Readings
from pipetwin_core.model.reasons import Reason
from pipetwin_core.physics import friction, losses
from pipetwin_core.twin.design import Design, Lines, Prediction, cut
from pipetwin_core.twin.samples import Samples
from pipetwin_core.twin.sensors import Sensors, usual_density
from pipetwin_core.twin.totalisers import Interval, Totalisers

# A pipe's contents warm and cool slowly, so a missing temperature is bridged for this long.
_TEMPERATURE_KEEPS = 2 * HOUR
# A loss says something about friction once it is this many times its own error limit.
LOSS_OVER_ERROR = 3


class _Saved(msgspec.Struct):
    carried: dict[str, tuple[float, int]]
    interval: Interval | None


class _Liquid(NamedTuple):
    """Each is rows × 2: at the inlet and at the outlet."""

    temperature: Floats
    density: Floats
    viscosity: Floats


class Twin:
    """It remembers the last temperatures and signals, and the totalisers' open interval."""

    def __init__(self, pipes: Sequence[Pipe]) -> None:
        self._pipes, self._sensors = pipes, Sensors(pipes)
        self._last = np.full(self._sensors.slow.shape, np.nan)
        self._last_at = np.zeros(self._sensors.slow.shape, dtype=np.int64)
        self.last_temperature, self.last_temperature_at = self._last[:, 0], self._last_at[:, 0]
        self._fixed_temperature = np.array([np.nan if p.temperature is None else p.temperature for p in pipes])
        self._needs_temperature = np.array([pipe.liquid.needs_temperature for pipe in pipes])
        holds = [(sensor.hold if (sensor := pipe.sensor(Channel.TEMPERATURE)) else None) for pipe in pipes]
        self._temperature_keeps = np.array([hold * SECOND if hold else _TEMPERATURE_KEEPS for hold in holds])
        numbered = {liquid: number for number, liquid in enumerate(dict.fromkeys(pipe.liquid for pipe in pipes))}
        self._liquids, self._liquid_number = list(numbered), np.array([numbered[pipe.liquid] for pipe in pipes])
        self._usual_density = np.array([usual_density(liquid) for liquid in self._liquids])[self._liquid_number]
        self._totalisers = {
            position: Totalisers(pipe, self._usual_density[position])
            for position, pipe in enumerate(pipes)
            if any(sensor.totaliser for sensor in pipe.sensors)
        }
        groups: dict[object, list[int]] = {}
        for position, pipe in enumerate(pipes):
            groups.setdefault((cut(pipe), bool(pipe.sensor("temperature_out"))), []).append(position)
        self._members = list(groups.values())
        self._lines = [Lines([pipes[position] for position in members]) for members in self._members]
        self._group, self._number = np.zeros((2, len(pipes)), dtype=np.int64)
        for group, members in enumerate(self._members):
            self._group[members], self._number[members] = group, np.arange(len(members))

    def save(self, position: int) -> bytes:
        names = self._sensors.slow_names[position]
        carried = {name: (float(self._last[position, at]), int(self._last_at[position, at])) for name, at in names}
        totalisers = self._totalisers.get(position)
        return msgspec.msgpack.encode(_Saved(carried, totalisers.interval if totalisers else None))

    def restore(self, position: int, state: bytes = b"") -> None:
        """With no state, the pipe is forgotten."""
        saved = msgspec.msgpack.decode(state, type=_Saved) if state else _Saved({}, None)
        for name, at in self._sensors.slow_names[position]:
            self._last[position, at], self._last_at[position, at] = saved.carried.get(name, (np.nan, 0))
        if totalisers := self._totalisers.get(position):
            totalisers.interval = saved.interval

    def evaluate(self, readings: Readings, *, stored: bool = False, late: bool = False) -> Samples:
        """`readings` are sorted by pipe and time. `stored` ones are by volume already; `late` ones leave no memory."""
        with np.errstate(all="ignore"):
            return self._evaluate(readings, stored, late)

    def _evaluate(self, readings: Readings, stored: bool, late: bool) -> Samples:
        pipe, sensors = readings.pipe, self._sensors
        values = np.asfortranarray(readings.widened(sensors.width).values)  # it is read by column
        values = np.where(np.isfinite(values), values, np.nan)
        carried, taken_at, sound_slow = self._carry(readings, values, late)
        liquid = self._liquid(readings, values, carried, taken_at, sound_slow)
        density = liquid.density[:, 0]
        means, running = self._means(readings, values, late)
        line = sensors.read(pipe, values, means, liquid.density, stored=stored)
        line.sound[:, Channel.TEMPERATURE] = sound_slow[:, 0]
        predicted = self._predict(pipe, line.meters / running, line.drawn / running, liquid)
        if self._totalisers:  # the loss is that of the runs, for their share of the time
            predicted.design[:, : Design.SLOPE] *= running[:, :, None]
            predicted.per_factor[:] *= running[:, 0]
            predicted.fittings[:] *= running[:, 0]

        flow, loss = line.flow, line.loss
        reynolds = np.where(np.isfinite(predicted.reynolds), predicted.reynolds, np.nan)
        f_measured = (loss - predicted.fittings) / predicted.per_factor
        f_measured = np.where(np.isfinite(f_measured) & (f_measured > 0), f_measured, np.nan)
        wall_loss = f_measured * predicted.per_factor
        checks = {
            Reason.LATE: np.full(len(pipe), late),
            Reason.UNTIMED_BACKLOG: readings.flags & Flag.UNTIMED_BACKLOG != 0,
            Reason.IGNORED: sensors.ignored(pipe, carried),
            Reason.MISSING_FLOW: np.isnan(flow),
            Reason.OUT_OF_RANGE: line.out_of_range,
            Reason.NO_FLOW: np.abs(flow) <= line.flow_error,
            Reason.MISSING_PRESSURE: np.isnan(loss),
            Reason.LOSS_TOO_SMALL: np.abs(loss) < LOSS_OVER_ERROR * line.loss_error,
            Reason.NEGATIVE_LOSS: np.isnan(f_measured),
            Reason.NO_TEMPERATURE: np.isnan(reynolds),
            Reason.TRANSITIONAL: (reynolds >= friction.LAMINAR_BELOW) & (reynolds <= friction.TURBULENT_ABOVE),
            Reason.OUTSIDE_MODEL: np.isnan(predicted.factor),
        }
        reason = np.select(list(checks.values()), [int(reason) for reason in checks], int(Reason.USED))
        reason[(reason == Reason.USED) & (predicted.transitional > 0)] = Reason.TRANSITIONAL
        design = predicted.design
        design[:, : Design.ROUGHER_BY_INLET][np.isnan(line.sound_meters)] = np.nan
        design[np.isnan(line.sound_drawn).any(axis=1)] = np.nan
        return Samples(
            pipe=pipe,
            time=readings.time,
            values=line.values,
            flags=readings.flags,
            sound=line.sound,
            flow=flow,
            temperature=liquid.temperature[:, 0],
            density=density,
            viscosity=liquid.viscosity[:, 0],
            loss=loss,
            loss_error=line.loss_error,
            reynolds=reynolds,
            f_measured=f_measured,
            f_predicted=predicted.factor,
            f_uncertainty=losses.factor_uncertainty(loss, wall_loss, line.loss_error, line.flow_error / np.abs(flow)),
            reason=reason,
            meters=line.sound_meters,
            drawn=line.sound_drawn,
            pressures=line.pressures,
            lost=line.lost,
            design=design,
        )

    def _means(self, readings: Readings, values: Floats, late: bool) -> tuple[Floats, Floats]:
        """The values that belong together: with a totaliser, the means of each of its intervals.

        Also a column with the share of that time for which the liquid ran.
        """
        running = np.ones((len(values), 1))
        if not self._totalisers:
            return values, running
        means = values.copy()
        for start, end in zip(run_starts(readings.pipe).tolist(), run_ends(readings.pipe).tolist(), strict=True):
            position, rows = int(readings.pipe[start]), slice(start, end)
            if totalisers := self._totalisers.get(position):
                totalisers = Totalisers(self._pipes[position], self._usual_density[position]) if late else totalisers
                means[rows], running[rows, 0] = totalisers.means(
                    readings.time[rows].tolist(), readings.flags[rows].tolist(), values[rows]
                )
        return means, running

    def _carry(self, readings: Readings, values: Floats, late: bool) -> tuple[Floats, Integers, Booleans]:
        """Each slow sensor's last good value, when that was taken, and whether this reading's own is good."""
        pipe, time, sensors = readings.pipe, readings.time, self._sensors
        measured, good = sensors.slow_values(pipe, values)
        for end in range(min(measured.shape[1], 2)):
            good[:, end] &= np.isfinite(np.add(*self._properties(pipe, measured[:, end])))
        source = np.maximum.accumulate(np.where(good, np.arange(len(pipe))[:, None], -1))
        in_batch = (source >= 0) & (pipe[source] == pipe[:, None])
        carried = np.where(in_batch, np.take_along_axis(measured, source, axis=0), self._last[pipe])
        taken_at = np.where(in_batch, time[source], self._last_at[pipe])
        if not late:
            last = run_ends(pipe) - 1
            self._last[pipe[last]], self._last_at[pipe[last]] = carried[last], taken_at[last]
        return carried, taken_at, good

    def _liquid(self, readings: Readings, values: Floats, carried: Floats, at: Integers, good: Booleans) -> _Liquid:
        pipe, fixed = readings.pipe, self._fixed_temperature[readings.pipe]
        fresh = np.isfinite(carried[:, 0]) & (np.abs(readings.time - at[:, 0]) <= self._temperature_keeps[pipe])
        # A value outside the liquid's range may well be true, and then the earlier one is no stand-in for it.
        fresh &= good[:, 0] | np.isnan(values[:, Channel.TEMPERATURE])
        fresh |= ~np.isnan(fixed) | ~self._needs_temperature[pipe]
        inlet = np.where(np.isnan(fixed), carried[:, 0], fixed)
        # The outlet's last temperature stays: the inlet's would shift the balance by the whole of the cooling.
        ends = [inlet, np.where(np.isnan(carried[:, 1]), inlet, carried[:, 1])] if carried.shape[1] > 1 else [inlet]
        density, viscosity = np.array([self._properties(pipe, end) for end in ends]).transpose(1, 2, 0)
        density = np.where(np.isnan(density), self._usual_density[pipe, None], density)
        return _Liquid(columns(*ends), density, np.where(fresh[:, None], viscosity, np.nan))

    def _properties(self, pipe: Integers, temperature: Floats) -> tuple[Floats, Floats]:
        if len(self._liquids) == 1:
            return self._liquids[0].density(temperature), self._liquids[0].viscosity(temperature)
        density, viscosity = np.empty(len(pipe)), np.empty(len(pipe))
        order = np.argsort(self._liquid_number[pipe], kind="stable")
        numbers = self._liquid_number[pipe[order]]
        for start, end in zip(run_starts(numbers), run_ends(numbers), strict=True):
            liquid, rows = self._liquids[numbers[start]], order[start:end]
            density[rows], viscosity[rows] = liquid.density(temperature[rows]), liquid.viscosity(temperature[rows])
        return density, viscosity

    def _predict(self, pipe: Integers, meters: Floats, drawn: Floats, liquid: _Liquid) -> Prediction:
        if len(self._lines) == 1:
            return self._predict_group(0, pipe, meters, drawn, liquid)
        design = np.full((len(pipe), len(Design), self._sensors.spans), np.nan)
        result = Prediction(design, *np.empty((len(Prediction._fields) - 1, len(pipe))))
        for group in np.unique(self._group[pipe]).tolist():
            rows = np.flatnonzero(self._group[pipe] == group)
            own = _Liquid(*(each[rows] for each in liquid))
            part = self._predict_group(group, pipe[rows], meters[rows], drawn[rows], own)
            design[rows, :, : part.design.shape[2]] = part.design
            for whole, column in zip(result[1:], part[1:], strict=True):
                whole[rows] = column
        return result

    def _predict_group(self, group: int, pipe: Integers, meters: Floats, drawn: Floats, liquid: _Liquid) -> Prediction:
        members = self._members[group]
        drawn = drawn[:, : len(self._pipes[members[0]].offtakes)]
        flows = columns(meters[:, 0], meters[:, 1] + drawn.sum(axis=1))
        density, viscosity = liquid.density[:, :1], liquid.viscosity[:, :1]
        if self._pipes[members[0]].sensor("temperature_out"):  # each piece has the temperature at its middle
            lines = [self._pipes[position].line for position in members]
            along = np.array([(line.edges[1:] + line.edges[:-1]) / 2 / line.length for line in lines])
            temperature = liquid.temperature[:, :1] + np.diff(liquid.temperature) * along[self._number[pipe]]
            local = np.array([self._properties(pipe, each) for each in temperature.T]).transpose(1, 2, 0)
            density = np.column_stack([density, np.where(np.isnan(local[0]), density, local[0])])
            viscosity = local[1] + 0 * viscosity
        return self._lines[group].predict(self._number[pipe], flows, drawn, density, viscosity)
