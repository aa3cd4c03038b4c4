"""Keep each pipe's latest blocks, and say when a signal has moved from what is expected of it now.

The watch knows no causes, and expects whatever the standing faults explain, so none of them can hide a new one. It runs
on every block of every pipe, so it is all array work. It is Page's cumulative sum (Biometrika 41, 1954), in whole
numbers, which add up to the same in any grouping.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipetwin_core.common.arrays import Booleans, Floats, Integers, untouched_zeros
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward import transients
from pipetwin_core.detect.forward.layout import Field, Layout
from pipetwin_core.detect.forward.signals import Gauge, Signals, expected, jolts, measure
from pipetwin_core.detect.forward.transients import Response, Unrest
from pipetwin_core.detect.stream.blocks import Blocks
from pipetwin_core.detect.stream.runs import Array, Runs

_CAPACITY = tuning.KEPT_BLOCKS + tuning.MOST_BETWEEN_CHECKUPS + 1
_UNIT = 1000
_FAR = 1 << 40  # beyond any sum of one run


class Aim(NamedTuple):
    """What to watch one pipe for. All but the gauge and the response have an entry for each signal."""

    gauge: Gauge
    response: Response
    coefficients: Floats
    white: Floats  # this and the next two are in units of the signal's scale
    centre: Floats
    shift: Floats  # the step to look out for; 0 for none
    soonest: Floats  # blocks that it takes at least to call: upwards, and then downwards
    spoilt: Floats  # for each field: 1 if a faulty sensor spoils it

    def flat(self) -> list[Floats]:
        return [*self.gauge, *self.response, *self[2:]]

    @classmethod
    def of(cls, arrays: Sequence[Floats]) -> "Aim":
        first, second = len(Gauge._fields), len(Gauge._fields) + len(Response._fields)
        return cls(Gauge(*arrays[:first]), Response(*arrays[first:second]), *arrays[second:])


class Seen(NamedTuple):
    """Blocks as the watch sees them. The tables are blocks × signals, in units of the scale."""

    signals: Signals  # with the transients taken out
    residual: Floats
    restless: Floats  # the variance that a transient leaves
    unrest: Unrest
    added: Floats  # by the transient, in the signal's own unit, for the blocks of `unrest`
    fitted: Booleans


def see(layout: Layout, aim: Aim, fields: Floats, unrest: Unrest) -> Seen:
    signals = measure(layout, aim.gauge, fields)
    added, variance, fitted = transients.respond(aim.response, unrest)
    restless = np.zeros_like(signals.value)
    if added.any():
        signals.value[unrest.rows] -= added
    restless.T[:, unrest.rows] = variance.T
    restless *= (aim.gauge.accuracy / signals.scale) ** 2
    residual = (signals.value - expected(aim.coefficients, signals.features)) / signals.scale
    return Seen(signals, residual, restless, unrest, added, fitted)


class Watch:
    def __init__(self, layout: Layout, count: int, like: Aim) -> None:
        """No pipe is watched for anything until it has an aim, of the shape of `like`."""
        self._layout = layout
        # Pages of zeros take no memory until they are written to, and fast pipes never fill theirs.
        self.time = untouched_zeros((count, _CAPACITY), np.int64)
        self.fields = untouched_zeros((count, _CAPACITY, layout.fields), np.float32)
        self.count, self.due_count, self.due_time = np.zeros((3, count), dtype=np.int64)
        self.sums = np.zeros((count, 2 * layout.signals), dtype=np.int64)  # upwards, and then downwards
        self.memory: dict[str, Array] = {
            "count": self.count,
            "due_count": self.due_count,
            "due_time": self.due_time,
            "sums": self.sums,
        }
        self._aims = [np.zeros((count, *each.shape[1:])) for each in like.flat()]

    def kept(self, index: int) -> dict[str, Array]:
        return {"time": self.time[index, : self.count[index]], "fields": self.fields[index, : self.count[index]]}

    def keep(self, index: int, newest: int) -> None:
        dropped = max(int(self.count[index]) - newest, 0)
        for array in self.kept(index).values():
            array[: len(array) - dropped] = array[dropped:].copy()
        self.count[index] -= dropped

    def aim(self, index: int, aim: Aim | None) -> None:
        for table, values in zip(self._aims, aim.flat() if aim else [np.zeros(1)] * len(self._aims), strict=True):
            table[index] = values[0]

    def aim_of(self, index: int) -> Aim:
        return Aim.of([table[index : index + 1] for table in self._aims])

    def room(self, index: int) -> int:
        return _CAPACITY - int(self.count[index])

    def is_stirred(self, index: int) -> bool:
        return bool(self.sums[index].max() >= tuning.WATCH_LIMIT * _UNIT / 2)

    def due(self, blocks: Blocks, rows: Integers, runs: Runs) -> Booleans:
        count = self.count[runs.pipe] + runs.rows - runs.first + 1
        return (count >= self.due_count[runs.pipe]) | (blocks.time[rows] >= self.due_time[runs.pipe])

    def look(self, blocks: Blocks, rows: Integers, runs: Runs) -> tuple[Booleans, Integers]:
        """Write the blocks beyond those kept. Returns where a signal has moved, and the sums after each block."""
        single, fields = len(runs.pipes) == 1, blocks.fields[rows]
        aim = self.aim_of(int(runs.pipes[0])) if single else Aim.of([table[runs.pipe] for table in self._aims])
        if aim.spoilt.any():
            fields = np.where(aim.spoilt > 0, np.nan, fields)
        first = runs.pipe * _CAPACITY
        place = first + self.count[runs.pipe] + runs.rows - runs.first
        every = self.fields.reshape(-1, self._layout.fields)
        self.time.reshape(-1)[place], every[place] = blocks.time[rows], fields
        every[place, Field.JOLT] = jolts(self._layout, aim.gauge, every, place, first)

        seen = see(self._layout, aim, fields, transients.unrest(every, place, first))
        moved, shift = (seen.residual - aim.centre).T, aim.shift.T
        odds = shift / (aim.white**2 + seen.restless).T * (np.array([moved, -moved]) - shift / 2)
        odds[np.isnan(odds)] = 0
        most = tuning.WATCH_LIMIT / np.maximum(aim.soonest.T, tuning.WATCH_BLOCKS)
        odds = odds.reshape(-1, len(rows)).clip(-most * tuning.WATCH_BLOCKS, most)
        sums = _floored_sums(np.rint(odds * _UNIT).astype(np.int64), runs, self.sums[runs.pipes].T)
        return sums.max(axis=0) >= tuning.WATCH_LIMIT * _UNIT, sums.T

    def advance(self, runs: Runs, sums: Integers) -> None:
        self.count[runs.pipes] += runs.ends - runs.starts
        self.sums[runs.pipes] = sums[runs.ends - 1]


def _floored_sums(steps: Integers, runs: Runs, carried: Integers) -> Integers:
    """Sums × blocks: running sums that never fall below 0. `carried` has a column for each run to start from."""
    steps[:, runs.starts] -= _FAR  # each run lies so far below the one before that no minimum carries over
    total = steps.cumsum(axis=1)
    floors, first = total.copy(), total[:, runs.starts]
    floors[:, runs.starts] = np.minimum(first, first - steps[:, runs.starts] - _FAR - carried)
    return np.asarray(total - np.minimum.accumulate(floors, axis=1))
