"""Decide for each reading whether it is evidence, from that reading and the few before it."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pipetwin_core.common.arrays import Booleans, Floats, Integers
from pipetwin_core.common.times import SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import Field
from pipetwin_core.detect.stream.links import Links
from pipetwin_core.detect.stream.runs import Array, Runs
from pipetwin_core.model.readings import held_flag
from pipetwin_core.model.reasons import Reason
from pipetwin_core.twin.design import Design
from pipetwin_core.twin.samples import Samples

HISTORY = 10  # readings remembered for each pipe


class Mark(IntEnum):
    """Each of a reading's marks has a bit for each channel."""

    REPEATED = 0  # the same value again, while the liquid flows
    CHANGED = 1
    FELL = 2
    PRESENT = 3
    SOUND = 4
    IGNORED = 5  # its one bit says that ignore_when holds


class _Series(IntEnum):
    TIME = 0
    FLOW_IN = 1
    FLOW_OUT = 2
    LOSS = 3
    FRICTION = 4
    BALANCE = 5


class Screened(NamedTuple):
    reason: Integers
    fields: Floats  # rows × fields; NaN where it is no evidence
    marks: Integers  # rows × `Mark`
    times: Floats  # with each pipe's earlier ones, as `Runs.with_history` gives them
    place: Integers


class Screen:
    def __init__(self, pipes: Sequence[Instruments]) -> None:
        count, self._layout, width = len(pipes), pipes[0].layout, pipes[0].pipe.width
        self.history = np.full((count, len(_Series), HISTORY), np.nan)
        self._values = np.full((count, width), np.nan)
        self._at_close, self._anchor = np.full((2, count, 3), np.nan)
        self._jumped_at = np.full(count, -np.inf)
        self._fresh_at, self._fresh_before = np.full((2, count, 2), np.nan)
        self._links = Links(pipes)
        self.memory: dict[str, Array] = {
            "history": self.history,
            "values": self._values,
            "at_close": self._at_close,
            "anchor": self._anchor,
            "jumped_at": self._jumped_at,
            "fresh_at": self._fresh_at,
            "fresh_before": self._fresh_before,
        } | self._links.memory
        constants = [(each.creep, each.balance_share, each.balance_zero, each.two_meters) for each in pipes]
        self._constants = np.array(constants).T.copy()
        self._bits, self._held = 1 << np.arange(width), np.array([held_flag(channel) for channel in range(width)])
        self._by_mass, self._is_flow = np.zeros((2, count, width), dtype=bool)
        self._counter = np.array([each.counters[0] if each.counters else -1 for each in pipes])
        self._of_stations = np.array([[each.fields_of(station) for station in each.stations] for each in pipes])
        for index, each in enumerate(pipes):
            for sensor in (sensor for sensor in each.pipe.sensors if not sensor.totaliser):
                self._by_mass[index, sensor.channel] = sensor.mass_flow
                self._is_flow[index, sensor.channel] = sensor.quantity == "flow"

    def waiting(self, samples: Samples) -> Booleans:
        """The readings within a totaliser's interval, whose mean flow comes with its last one."""
        found: Booleans = (samples.reason == Reason.MISSING_FLOW) & (self._counter[samples.pipe] >= 0)
        found[found] = samples.sound[found, self._counter[samples.pipe[found]]]
        return found

    def screen(self, samples: Samples, runs: Runs, closes: Booleans, waiting: Booleans) -> Screened:
        """`closes` marks the last reading of each block."""
        layout, which = self._layout, runs.pipes if len(runs.pipes) == 1 else runs.pipe
        creep, share, zero, two_meters = self._constants[:, which]
        fields = np.zeros((len(samples), layout.fields))
        fields[:, layout.drawn], fields[:, layout.lost] = (
            samples.drawn[:, : layout.offtakes],
            samples.lost[:, : layout.spans],
        )
        fields[:, layout.design] = samples.design[:, :, : layout.spans].reshape(len(samples), -1)
        fields[:, Field.PRESSURE_IN : Field.PRESSURE_OUT + 1] = samples.pressures
        fields[:, Field.TEMPERATURE] = samples.temperature
        inlet = fields[:, Field.FLOW_IN] = samples.meters[:, 0]
        outlet = fields[:, Field.FLOW_OUT] = samples.meters[:, 1] + fields[:, layout.drawn].sum(axis=1)
        speed, loss = np.fmax(np.abs(inlet), np.abs(outlet)), samples.lost[:, layout.spans - 1]
        design = np.fmax(*(layout.design_of(fields, kind).sum(axis=1) for kind in (Design.BY_INLET, Design.BY_OUTLET)))

        scale = np.maximum(speed, tuning.SMALLEST_SCALE * creep)
        series = [samples.time, inlet, outlet, loss, loss / design, (inlet - outlet) / scale]
        past, place = runs.with_history(np.array(series), self.history)
        time = past[_Series.TIME, place]
        least = np.array([creep + 0 * time, creep + 0 * time, tuning.SPIKE * samples.loss_error])
        jumps = self._jumps(runs, closes, past, place, least)
        surge = time - runs.latest(jumps, time, self._jumped_at) <= tuning.SURGE_LASTS * SECOND
        friction_limit = tuning.SPIKE * np.hypot(samples.loss_error / design, tuning.SPIKE_BY_FLOW * share)
        friction_spike = _spikes(past[_Series.FRICTION], place, friction_limit) & (speed > creep) & ~surge
        balance_spike = _spikes(past[_Series.BALANCE], place, tuning.SPIKE * (share + zero / scale)) & ~surge
        # Transitional flow has no friction to compare with, and only a meter's spikes rise out of it for one reading.
        is_lone = _first_known(past, place, creep)
        fields[is_lone, layout.design] = np.nan

        reason = samples.reason.copy()
        reason[(reason == Reason.USED) & surge] = Reason.SURGE
        reason[(reason == Reason.USED) & (friction_spike | balance_spike | is_lone)] = Reason.SPIKE
        fresh = samples.flags[:, None] & self._held == 0
        marks, same = self._marks(runs, samples, fresh, speed > creep, creep)
        down = self._links.down(
            runs, marks[:, Mark.CHANGED], same, speed > creep, np.abs(inlet - outlet) > tuning.SURGE * scale
        )
        if len(stale := np.flatnonzero(down.any(axis=1))):
            old = (self._of_stations[runs.pipe[stale]] & down[stale, :, None]).any(axis=1)
            fields[stale] = np.where(old, np.nan, fields[stale])
            stale = stale[old[:, layout.lost.stop - 1] | old[:, :2].any(axis=1)]
            reason[stale[reason[stale] == Reason.USED]] = Reason.SENSOR_FAULT
        unpaired = ~self._paired(runs, time, fresh[:, :2] & (samples.meters == samples.meters)) & (two_meters > 0)
        fields[friction_spike, Field.PRESSURE_IN : Field.PRESSURE_OUT + 1] = np.nan
        fields[friction_spike, layout.lost] = np.nan
        for meter in (0, 1):
            layout.blank_meter(fields, unpaired & ~fresh[:, meter], meter)
        fields[balance_spike | waiting | (reason == Reason.UNTIMED_BACKLOG) | (reason == Reason.IGNORED)] = np.nan
        fields[:, Field.SECONDS] = fields[:, Field.JOLT] = 0.0
        return Screened(reason, fields, marks, past[_Series.TIME], place)

    def _jumps(self, runs: Runs, closes: Booleans, past: Floats, place: Integers, least: Floats) -> Booleans:
        """Where two of inlet flow, outlet flow and loss have moved far since the last block: one alone is a spike."""
        signals = past[_Series.FLOW_IN : _Series.LOSS + 1]
        now = signals[:, place]
        anchor = runs.previous(runs.latest(closes, now.T, self._at_close), self._anchor).T
        change = np.abs(now - anchor)
        moved = change > np.maximum(tuning.SURGE * np.maximum(np.abs(now), np.abs(anchor)), least)
        return np.asarray(moved.sum(axis=0) >= 2)

    def _paired(self, runs: Runs, time: Floats, fresh: Booleans) -> Booleans:
        """Where both meters speak of the same moment, as nearly as the slower one's pace allows."""
        if fresh.all():
            self._fresh_at[runs.pipes] = self._fresh_before[runs.pipes] = time[runs.ends - 1, None]
            return fresh[:, 0]
        at = [runs.latest(fresh[:, meter], time, self._fresh_at[:, meter]) for meter in (0, 1)]
        pace = [time - runs.previous(at[meter], self._fresh_before[:, meter]) for meter in (0, 1)]
        by_inlet = fresh[:, 0] & (fresh[:, 1] | (time - at[1] <= tuning.PAIRED * pace[0]))
        return np.asarray(by_inlet | fresh[:, 1] & (time - at[0] <= tuning.PAIRED * pace[1]))

    def _marks(
        self, runs: Runs, samples: Samples, fresh: Booleans, moving: Booleans, creep: Floats
    ) -> tuple[Integers, Integers]:
        """Also the channels that were sent again with the same value."""
        values = sent = samples.values[:, : len(self._bits)]
        sound = samples.sound[:, : len(self._bits)]
        if self._by_mass[runs.pipes].any():
            sent = np.where(self._by_mass[runs.pipe], values * samples.density[:, None], values)
        change = sent - runs.previous(sent, self._values)
        change[np.abs(change) <= 1e-12 * np.abs(sent)] = 0  # a mass flow has been divided by the density
        idle = self._is_flow[runs.pipes if len(runs.pipes) == 1 else runs.pipe] & (np.abs(values) <= creep[:, None])
        repeated = fresh & sound & (change == 0) & ~idle
        marks = np.empty((len(values), len(Mark)), dtype=np.int64)
        groups = np.array([repeated, np.abs(change) > 0, change < 0, values == values, sound], dtype=float)
        marks[:, : Mark.IGNORED] = (groups @ self._bits.astype(float)).T  # exact, as they are whole numbers
        marks[:, Mark.IGNORED] = samples.reason == Reason.IGNORED
        same = marks[:, Mark.REPEATED].copy()
        marks[:, Mark.REPEATED] *= moving
        return marks, same


def _first_known(past: Floats, place: Integers, creep: Floats) -> Booleans:
    """A friction figure that follows two readings which had a flow and a loss, and gave none."""
    known = past[_Series.FRICTION] == past[_Series.FRICTION]
    found: Booleans = known[place] & ~known[place - 1] & ~known[place - 2]
    rows = np.flatnonzero(found)
    before = past[:, place[rows, None] - np.arange(1, 3)]
    speed = np.fmax(*np.abs(before[_Series.FLOW_IN : _Series.LOSS])) + 0 * before[_Series.LOSS]
    found[rows] = speed.min(axis=1) > np.broadcast_to(creep, found.shape)[rows]
    return found


def _scatter(series: Floats, place: Integers) -> Floats:
    """The usual change between the readings before each place."""
    changes = np.abs(np.diff(series[place[:, None] + np.arange(-HISTORY, 0)], axis=1))
    changes.sort(axis=1)
    known = (changes >= 0).sum(axis=1)
    return np.where(known > 0, changes[np.arange(len(place)), known // 2], 0.0)


def _spikes(series: Floats, place: Integers, limit: Floats) -> Booleans:
    """Far from both readings before it. The second reading of a real step agrees with the first, and so passes."""
    now = series[place]
    distance = np.fmin(np.abs(now - series[place - 1]), np.abs(now - series[place - 2]))
    spikes: Booleans = distance > limit
    if len(rows := np.flatnonzero(spikes)):
        spikes[rows] = distance[rows] > tuning.SPIKE_OVER_SCATTER * _scatter(series, place[rows])
    return spikes
