"""Look back along rows sorted by pipe and time, across the edge of a batch.

Whatever is done with these gives the same bits however the rows were split into batches.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipetwin_core.common.arrays import Booleans, Floats, Integers, run_starts

Array = NDArray[Any]


class Runs:
    """The rows of a batch, as one run for each pipe. Each `carried` array has an entry for every pipe of the plant."""

    def __init__(self, pipe: Integers) -> None:
        self.pipe = pipe
        self.rows = np.arange(len(pipe))
        self.starts = run_starts(pipe)
        self.ends = np.append(self.starts[1:], len(pipe))
        self.pipes = pipe[self.starts]
        self.number = np.repeat(np.arange(len(self.starts)), self.ends - self.starts)
        self.first = self.starts[self.number]

    def previous(self, values: Array, carried: Array) -> Array:
        """Each row's predecessor; `carried` is left holding the last."""
        shifted = np.empty_like(values)
        shifted[1:] = values[:-1]
        shifted[self.starts] = carried[self.pipes]
        carried[self.pipes] = values[self.ends - 1]
        return shifted

    def latest(self, chosen: Booleans, values: Array, carried: Array) -> Array:
        """The value at the latest chosen row, this one included; `carried` is left holding the last."""
        source = np.maximum.accumulate(np.where(chosen, self.rows, -1))
        found = values[source]
        earlier = np.flatnonzero(source < self.first)
        found[earlier] = carried[self.pipe[earlier]]
        carried[self.pipes] = found[self.ends - 1]
        return found

    def total(self, values: Integers, carried: Integers) -> Integers:
        """The running sum within each run, on top of `carried`, which has one entry for each run."""
        total = np.cumsum(values)
        return np.asarray(total + (carried - total[self.starts] + values[self.starts])[self.number])

    def with_history(self, values: Floats, carried: Floats) -> tuple[Floats, Integers]:
        """`values` (series × rows) with each pipe's earlier rows put before its run, and where each row now lies."""
        depth = carried.shape[2]
        place = self.rows + depth * (self.number + 1)
        joined = np.empty((len(values), len(self.pipe) + depth * len(self.pipes)))
        back = np.arange(-depth, 0)
        before, after = place[self.starts, None] + back, place[self.ends - 1, None] + 1 + back
        for series, row in enumerate(joined):
            row[place], row[before] = values[series], carried[self.pipes, series]
            carried[self.pipes, series] = row[after]
        return joined, place


def middle(values: Floats) -> float:
    """The median of finite values, many times faster than numpy's on short arrays; NaN if there are none."""
    ordered, count = values.copy(), len(values)
    ordered.sort()
    return float(ordered[count // 2] + ordered[(count - 1) // 2]) / 2 if count else np.nan


def average(values: Floats | Booleans, weights: Floats | None = None) -> float:
    """The mean; NaN if there is nothing."""
    if not len(values):
        return np.nan
    return float(values.sum() / len(values) if weights is None else (values * weights).sum() / weights.sum())


def weighted_quantile(values: Floats, weights: Floats, share: float = 0.5) -> float:
    order = np.argsort(values, kind="stable")
    reached = np.cumsum(weights[order])
    return float(values[order[reached.searchsorted(share * reached[-1])]])


def reach(values: Floats) -> float:
    """From the lowest to the highest, but for one spike either way."""
    values = np.sort(values[values == values])
    return float(values[-2] - values[1]) if len(values) > 4 else 0.0
