"""Blocks summed by signal, time and flow, so that days of readings are a few dozen rows."""

from enum import IntEnum
from typing import Self

import numpy as np

from pipetwin_core.common.arrays import Booleans, Floats, Integers, run_starts
from pipetwin_core.common.times import SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.layout import Field, Layout
from pipetwin_core.detect.stream.watch import Seen


class _Column(IntEnum):
    """From TIME on, each is summed with the block's weight. The features come last."""

    KEY = 0
    SIGNAL = 1
    COUNT = 2
    SECONDS = 3
    WEIGHT = 4
    TIME = 5
    VALUE = 6
    SCALE = 7
    FLOW = 8
    PRESSURE_IN = 9
    PRESSURE_OUT = 10
    SQUARE = 11  # of the value
    RESTLESS = 12  # the variance that transients leave


def no_bins(layout: Layout) -> Floats:
    return np.empty((0, len(_Column) + layout.features))


def binned(seen: Seen, time: Integers, fields: Floats, rows: slice, white: Floats, slot: float, unit: float) -> Floats:
    """The bins of some of the blocks. `slot` is in seconds, and `unit` is any fixed flow."""
    residual = seen.residual[rows]
    variance = white**2 + seen.restless[rows]
    block, signal = np.nonzero(residual == residual)
    excess = _stray(residual, tuning.STRAY * np.sqrt(variance))
    scale, features, own = (
        seen.signals.scale[rows][block, signal],
        seen.signals.features[rows][block],
        fields[rows][block],
    )
    flow = seen.signals.features[rows, Layout.FIRST_DRIVER : Layout.FIRST_DRIVER + 2].mean(axis=1)
    # A class chosen by the block's own flow would sort its noise too, so the block before chooses where it can.
    before = np.concatenate([flow[:1], flow[:-1]])
    guide = np.where(np.abs(before - flow) < tuning.FLOW_CLASS / 2 * np.abs(flow), before, flow)[block]
    flow_class = np.sign(guide) * np.rint(np.log(np.maximum(np.abs(guide) / unit, 1)) / tuning.FLOW_CLASS)
    moment, flow = time[rows][block] / SECOND, flow[block]
    table = np.empty((len(block), len(_Column) + features.shape[1]))
    table[:, _Column.KEY] = ((moment // slot) % 2**30 * 64 + signal) * 512 + np.clip(flow_class, -255, 255)
    table[:, _Column.SIGNAL], table[:, _Column.COUNT], table[:, _Column.SECONDS] = signal, 1, own[:, Field.SECONDS]
    table[:, _Column.WEIGHT] = 1 / (variance[block, signal] * scale**2)
    table[:, _Column.TIME], table[:, _Column.SCALE], table[:, _Column.FLOW] = moment, scale, flow
    table[:, _Column.VALUE] = seen.signals.value[rows][block, signal] - excess[block, signal] * scale
    table[:, _Column.PRESSURE_IN : _Column.SQUARE] = own[:, Field.PRESSURE_IN : Field.PRESSURE_OUT + 1]
    table[:, _Column.SQUARE], table[:, len(_Column) :] = table[:, _Column.VALUE] ** 2, features
    added = np.zeros(seen.restless.shape)
    added[seen.unrest.rows] = seen.added * (tuning.CORRECTION_ERROR / tuning.TRANSIENT_BIAS)
    restless = seen.restless[rows] + np.maximum(white**2 - tuning.MOST_WHITE**2, 0)
    table[:, _Column.RESTLESS] = restless[block, signal] * scale**2 + added[rows][block, signal] ** 2
    table[:, _Column.TIME :] *= table[:, _Column.WEIGHT, None]
    return merged(table[table[:, _Column.WEIGHT] > 0])


def _stray(residual: Floats, reach: Floats) -> Floats:
    """How far a block lies beyond the reach of the median of five around it.

    A real change carries that median along.
    """
    found = np.zeros(residual.shape)
    for signal, valid in enumerate((residual == residual).T):
        if len(own := residual[:, signal][valid]) >= tuning.LEAST_STEP_BLOCKS:
            width = min(len(own), 5)
            count, own_reach = len(own) - width + 1, reach[:, signal][valid]
            medians = np.sort(np.array([own[at : at + count] for at in range(width)]).T)[:, width // 2]
            off = own - medians.take(np.arange(-2, len(own) - 2), mode="clip")
            found[:, signal][valid] = off - off.clip(-own_reach, own_reach)
    return found


def merged(*tables: Floats) -> Floats:
    table = np.concatenate(tables)
    if not len(table):
        return table
    table = table[np.argsort(table[:, _Column.KEY], kind="stable")]
    starts = run_starts(table[:, _Column.KEY].astype(np.int64))
    summed = np.add.reduceat(table, starts)
    summed[:, : _Column.COUNT] = table[starts, : _Column.COUNT]
    return summed


class Bins:
    """The means of a table of bins."""

    def __init__(self, table: Floats) -> None:
        self.table = table
        self.signal = table[:, _Column.SIGNAL].astype(np.int64)
        self.count, self.seconds, self.weight = table[:, _Column.COUNT : _Column.TIME].T
        means = table[:, _Column.TIME :] / self.weight[:, None]
        named = len(_Column) - _Column.TIME
        seconds, self.value, self.scale, self.flow, self.pressure_in, self.pressure_out, self.square, self.restless = (
            means[:, :named].T
        )
        self.time, self.features = seconds * SECOND, means[:, named:]

    def __len__(self) -> int:
        return len(self.table)

    @property
    def is_calm(self) -> Booleans:
        return np.asarray(self.restless < (tuning.CALM[0] * self.scale) ** 2)

    def take(self, rows: Booleans) -> Self:
        return type(self)(self.table[rows])

    def total(self, values: Floats, signals: int) -> Floats:
        """For each signal."""
        return np.asarray(np.bincount(self.signal, values, signals), dtype=float)

    def bias(self, signals: int) -> Floats:
        """For each signal, in accuracies: how far all its bins may be off together, on a line that is never steady."""
        weight = 1 / self.errors(tuning.LEAST_WANDER * self.scale, 0) ** 2
        variance = self.total(weight * self.restless, signals) / np.maximum(
            self.total(weight * self.scale**2, signals), 1e-30
        )
        return np.asarray(tuning.TRANSIENT_BIAS * np.sqrt(variance))

    def predict(self, tables: Floats) -> Floats:
        """Bins × tables."""
        wide = np.zeros((len(self), *tables.shape[1:]))
        wide[np.arange(len(self)), self.signal] = self.features
        size = tables.shape[1] * tables.shape[2]
        return wide.reshape(len(self), size) @ tables.reshape(len(tables), size).T

    def errors(self, slow: Floats, memory: float) -> Floats:
        """Raised, so that the bins can be treated as independent: each one's `slow` error lasts `memory` seconds."""
        shared = np.minimum(np.bincount(self.signal, self.seconds)[self.signal], memory) / self.seconds
        return np.asarray(
            np.sqrt(1 / self.weight + tuning.TRANSIENT_BIAS**2 * self.restless + slow**2 * np.maximum(shared, 1))
        )
