"""From any layout of named sensors to the flows and pressures of the line, vectorised across pipes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipetwin_core.common.arrays import Booleans, Floats, Integers, columns
from pipetwin_core.model.pipe import Pipe, Quantity, Sensor
from pipetwin_core.model.readings import Channel
from pipetwin_core.physics.liquids import ROOM_TEMPERATURE, Liquid
from pipetwin_core.physics.losses import GRAVITY

FASTEST = 20.0  # m/s. Liquid lines are designed for under 5, so a faster flow is an error of the meter
_NONE = -1  # the column of a sensor that is not fitted; it is always NaN
_RANGE_MARGIN = 0.02  # a transmitter at the very end of its range is not broken
# Beyond these a value is an error word or a dead loop. A head above a datum may lie well below a vacuum.
_POSSIBLE = {Quantity.PRESSURE: (-5e6, 1e8), Quantity.LEVEL: (-50.0, 1000.0)}
_TESTS = {"below": -1, "equals": 0, "above": 1}


def usual_density(liquid: Liquid, temperature: float | None = None) -> float:
    density = float(liquid.density(temperature or ROOM_TEMPERATURE))
    return density if math.isfinite(density) else 1000.0


def flow_column(sensor: Sensor) -> int:
    """Where a sensor's value is found among the means: an end's totaliser has its mean flow in the usual column."""
    return Channel[sensor.name.upper()] if sensor.totaliser and sensor.at is None else sensor.channel


def end_sensor(pipe: Pipe, end: int) -> Sensor | None:
    """What gives the pressure at the inlet (0) or at the outlet (1)."""
    name = ("in", "out")[end]
    return pipe.sensor(f"pressure_{name}") or pipe.sensor(f"level_{name}")


class LineValues(NamedTuple):
    """Named as in `Samples`. `meters` and `drawn` take an unsound value only where no sound one stands in."""

    values: Floats
    sound: Booleans
    flow: Floats
    flow_error: Floats
    loss: Floats
    loss_error: Floats
    out_of_range: Booleans
    meters: Floats
    drawn: Floats
    sound_meters: Floats
    sound_drawn: Floats
    pressures: Floats
    lost: Floats


def _table(rows: Sequence[Sequence[float]], fill: float, kind: type = float) -> Floats:
    width = max(map(len, rows))
    return np.array([[*row, *[fill] * (width - len(row))] for row in rows], dtype=kind).reshape(len(rows), width)


class Sensors:
    def __init__(self, pipes: Sequence[Pipe]) -> None:
        self.width = max(pipe.width for pipe in pipes)
        self.spans = max(len(pipe.line.stations) - 1 for pipe in pipes)
        shape = len(pipes), self.width + 1
        self._share, self._absolute = np.zeros(shape), np.zeros(shape)
        self._lowest, self._highest, self._margin = np.full(shape, -np.inf), np.full(shape, np.inf), np.zeros(shape)
        self._by_mass, self._counted, self._level = np.zeros((3, *shape), dtype=bool)
        self._counts = [
            (position, sensor.channel, flow_column(sensor))
            for position, pipe in enumerate(pipes)
            for sensor in pipe.sensors
            if sensor.totaliser and sensor.at is None
        ]
        for position, pipe in enumerate(pipes):
            for sensor in pipe.sensors:
                self._note(position, pipe, sensor)

        def channels(found: Sequence[Sequence[Sensor | None]]) -> Integers:
            return _table([[each.channel if each else _NONE for each in row] for row in found], _NONE).astype(np.int64)

        # The pressure points after the inlet: the taps, and then the outlet.
        self._inlet = channels([[end_sensor(pipe, 0)] for pipe in pipes])
        self._stations = channels([[*pipe.taps, end_sensor(pipe, 1)] for pipe in pipes])
        self._outlet = np.array([len(pipe.taps) for pipe in pipes])
        self._free = np.array([pipe.free_outlet for pipe in pipes])
        self._heights = _table([pipe.line.station_heights[1:].tolist() for pipe in pipes], 0)
        self._widening = _table([_widening(pipe) for pipe in pipes], 0)
        self._cell_has_static = np.array([any(each.includes_static for each in pipe.sensors) for pipe in pipes])
        self._offtakes = channels([pipe.offtakes for pipe in pipes])
        self._offtake_share = _table([(pipe.line.offtakes / pipe.line.length).tolist() for pipe in pipes], 0)
        self._offtake_share[np.take_along_axis(self._by_mass, self._offtakes, axis=1)] = 0  # a mass does not shrink

        # The slow sensors: both temperatures, and then the signal of each rule of `ignore_when`.
        slow = [
            [pipe.sensor(name) for name in ("temperature", "temperature_out", *(r.sensor for r in pipe.ignore_when))]
            for pipe in pipes
        ]
        self.slow = channels(slow if any(any(row[1:]) for row in slow) else [row[:1] for row in slow])
        self.slow_names = [[(each.name, at) for at, each in enumerate(row) if each] for row in slow]
        self._tests = _table([[_TESTS[rule.test] for rule in pipe.ignore_when] for pipe in pipes], np.nan)
        self._limits = _table([[rule.limit for rule in pipe.ignore_when] for pipe in pipes], np.nan)

    def _note(self, position: int, pipe: Pipe, sensor: Sensor) -> None:
        cell = position, flow_column(sensor)
        self._share[cell] = sensor.accuracy_share
        self._absolute[cell] = 0.0 if sensor.totaliser else sensor.accuracy_absolute
        self._by_mass[cell], self._counted[cell] = sensor.mass_flow, sensor.totaliser
        self._level[cell] = sensor.quantity == Quantity.LEVEL
        if sensor.range and not sensor.totaliser:
            self._lowest[cell], self._highest[cell] = sensor.range
            self._margin[cell] = (sensor.range[1] - sensor.range[0]) * _RANGE_MARGIN
        elif sensor.quantity == Quantity.FLOW:
            fastest = FASTEST * float(pipe.line.pieces.area.max())
            self._highest[cell] = fastest * (usual_density(pipe.liquid) if sensor.mass_flow else 1)
            self._lowest[cell] = -self._highest[cell]
        elif possible := _POSSIBLE.get(sensor.quantity):
            lowest = -possible[1] if sensor.name == Channel.PRESSURE_DROP.key else possible[0]
            self._lowest[cell], self._highest[cell] = lowest, possible[1]

    def _own(self, table: np.ndarray, pipe: Integers) -> np.ndarray:
        """Each row's entry, or the one that serves them all."""
        return table[pipe if len(pipe) and pipe[0] != pipe[-1] else pipe[:1]]

    def _pick(self, values: np.ndarray, channels: Integers, pipe: Integers) -> np.ndarray:
        channels = self._own(channels, pipe)
        return values[:, channels[0]] if len(channels) == 1 else np.take_along_axis(values, channels, axis=1)

    def slow_values(self, pipe: Integers, values: Floats) -> tuple[Floats, Booleans]:
        fitted = self._own(self.slow, pipe) != _NONE
        measured = np.where(fitted, self._pick(values, self.slow, pipe), np.nan)
        lowest, highest = (np.take_along_axis(each, self.slow, axis=1) for each in (self._lowest, self._highest))
        return measured, (measured >= self._own(lowest, pipe)) & (measured <= self._own(highest, pipe))

    def ignored(self, pipe: Integers, carried: Floats) -> Booleans:
        return np.asarray((np.sign(carried[:, 2:] - self._limits[pipe]) == self._tests[pipe]).any(axis=1))

    def read(self, pipe: Integers, values: Floats, means: Floats, density: Floats, *, stored: bool) -> LineValues:
        """`density` has a column for the inlet and, if any pipe measures the temperature there, one for the outlet."""
        values, means, errors, outside, sound = self._by_volume(pipe, values, means, density[:, :1], stored)
        inlet_density, mean_density = density[:, :1], density.mean(axis=1, keepdims=True)
        # The balance is of mass, so a volume that is metered where the liquid is colder counts for more.
        shrink = density[:, -1:] / inlet_density - 1
        fitted = self._own(self._offtakes, pipe) != _NONE
        swell = 1 + shrink * self._own(self._offtake_share, pipe)
        drawn = np.where(fitted, self._pick(means, self._offtakes, pipe) * swell, 0)
        meters = columns(means[:, 0], means[:, 1] * (1 + shrink[:, 0] * ~self._own(self._by_mass, pipe)[:, 1]))
        sound_meters = np.where(sound[:, :2], meters, np.nan)
        sound_drawn = np.where(self._pick(sound, self._offtakes, pipe) | ~fitted, drawn, np.nan)
        meters = np.where(np.isnan(sound_meters).all(axis=1, keepdims=True), meters, sound_meters)
        by_outlet = np.isnan(meters[:, 0])
        flow, flow_error, beyond = (np.where(by_outlet, each[:, 1], each[:, 0]) for each in (meters, errors, outside))
        flow += np.where(by_outlet, drawn.sum(axis=1), 0)

        to_pascals = np.where(self._own(self._level, pipe), mean_density * GRAVITY, 1.0) if self._level.any() else 1.0
        pressure, pressure_error = means * to_pascals, errors * to_pascals
        outlets = self._own(self._outlet, pipe)
        outlet = (slice(None), outlets[0]) if len(outlets) == 1 else (np.arange(len(pipe)), outlets)

        def at_stations(table: np.ndarray, at_free_outlet: float) -> tuple[np.ndarray, np.ndarray]:
            found = self._pick(table, self._stations, pipe)
            found[outlet] = np.where(self._own(self._free, pipe), at_free_outlet, found[outlet])
            return self._pick(table, self._inlet, pipe), found

        (first, later), (first_sound, later_sound) = at_stations(pressure, 0.0), at_stations(sound, True)
        static = mean_density * GRAVITY * self._own(self._heights, pipe)
        # Where the bore changes, so does the share of the pressure that is speed.
        regained = self._own(self._widening, pipe)
        regained = np.where(regained == 0, 0, regained * inlet_density * flow[:, None] ** 2 / 2)
        lost = first - later - static + regained
        cell, by_cell = Channel.PRESSURE_DROP, ~np.isnan(means[:, Channel.PRESSURE_DROP])
        by_cell_loss = means[:, cell] - static[outlet] * self._own(self._cell_has_static, pipe) + regained[outlet]
        loss = np.where(by_cell, by_cell_loss, lost[outlet])
        lost = np.where(first_sound & later_sound, lost, np.nan)
        lost[outlet] = np.where(by_cell & sound[:, cell], by_cell_loss, lost[outlet])
        (first_error, later_error), (first_out, later_out) = at_stations(pressure_error, 0), at_stations(outside, False)
        loss_error = np.where(by_cell, errors[:, cell], np.hypot(first_error[:, 0], later_error[outlet]))
        out_of_range = beyond | np.where(by_cell, outside[:, cell], first_out[:, 0] | later_out[outlet])
        ends = columns(np.where(first_sound, first, np.nan)[:, 0], np.where(later_sound, later, np.nan)[outlet])
        sound[:, :-1] |= self._own(self._counted, pipe)[:, :-1] & ~np.isnan(values)
        for position, channel, _ in self._counts:
            sound[:, channel] |= (pipe == position) & ~np.isnan(values[:, channel])
        found = flow, flow_error, loss, loss_error, out_of_range, meters, drawn, sound_meters, sound_drawn
        return LineValues(values, sound[:, :-1], *found, ends, lost)

    def _by_volume(
        self, pipe: Integers, values: Floats, means: Floats, density: Floats, stored: bool
    ) -> tuple[Floats, Floats, Floats, Booleans, Booleans]:
        """The values to store; and the means with their error limits, which are out of range, and which are sound."""
        means = columns(*means.T, np.full(len(pipe), np.nan))
        for position, channel, column in self._counts:
            means[:, column] = np.where(pipe == position, means[:, channel], means[:, column])
        # Ranges and accuracies of mass meters are in kg/s, and a count stays in kg.
        counted, divisor = self._own(self._counted, pipe), np.ones((1, 1))
        if self._by_mass.any():
            divisor = np.where(self._own(self._by_mass, pipe), density, 1.0)
            means = means / np.where(stored & ~counted, 1.0, divisor)
            values = values / np.where(stored | counted, 1.0, divisor)[:, :-1]
        values[:, :2] = np.where(counted[:, :2], means[:, :2], values[:, :2])
        errors = self._own(self._share, pipe) * np.abs(means) + self._own(self._absolute, pipe) / divisor
        lowest, highest, margin = (
            self._own(each, pipe) / divisor for each in (self._lowest, self._highest, self._margin)
        )
        outside = (means < lowest) | (means > highest)
        return values, means, errors, outside, (means >= lowest - margin) & (means <= highest + margin)


def _widening(pipe: Pipe) -> list[float]:
    """1/A² at the inlet less that at each later pressure point."""
    inverse = pipe.line.pieces.area**-2.0
    return list(inverse[0] - inverse[np.searchsorted(pipe.line.edges, pipe.line.stations[1:]) - 1])
