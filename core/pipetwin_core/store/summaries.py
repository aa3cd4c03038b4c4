"""Count, sum, least and greatest of each series over stretches of time. Two summaries of a stretch merge exactly."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np

from pipetwin_core.common.arrays import Booleans, Floats, Integers
from pipetwin_core.model.readings import Channel
from pipetwin_core.model.reasons import Reason
from pipetwin_core.store.readings import column, further, whole

# This order and `REASON_SLOTS` are the layout of a stored roll-up. Changing either needs a migration.
SERIES = (
    "time",
    *(channel.key for channel in Channel),
    "flow",  # without its sign
    "loss",  # without its sign, in the readings that were used
    "power",  # W that friction takes: flow × loss, and 0 at rest
    "reynolds",  # these four are of the readings that were used…
    "f_measured",
    "f_predicted",
    "f_uncertainty",
    "reynolds_passed_over",  # …and these three of those that have a factor but were not
    "f_measured_passed_over",
    "f_predicted_passed_over",
    "friction_rise",
    "imbalance",
)
REASON_SLOTS = 24
_COUNT = len(SERIES)
# Columns that merge by adding come first, then the least values, then the greatest.
_ADDED = 2 * _COUNT + REASON_SLOTS
WIDTH = _ADDED + 2 * _COUNT
# After those, a stored roll-up has the count, sum, least and greatest of each further sensor, by its number.
_NO_VALUES = np.array([0.0, 0.0, np.nan, np.nan])
_FORMAT = "<f8"
# One reading with no further values is stored as its series and its reason, as in every hour of an hourly record.
_LONE_BYTES = 8 * (_COUNT + 1)
_PACKED_NO_VALUES = _NO_VALUES.astype(_FORMAT).tobytes()
_FAULTY = (Reason.OUT_OF_RANGE, Reason.SPIKE, Reason.SENSOR_FAULT, Reason.UNTIMED_BACKLOG)


def _series(rows: Floats) -> Floats:
    """One row for each of `SERIES`."""
    reason = whole(rows, "reason")
    used = reason == Reason.USED
    passed_over = ~used & np.isfinite(column(rows, "f_measured"))
    flow = np.where(np.isnan(column(rows, "flow_in")), column(rows, "flow_out"), column(rows, "flow_in"))
    with np.errstate(all="ignore"):
        power = np.where(np.isin(reason, _FAULTY), np.nan, np.maximum(flow * column(rows, "loss"), 0))
    derived = {
        "flow": np.abs(flow),
        "loss": np.where(used, np.abs(column(rows, "loss")), np.nan),
        "power": np.where(reason == Reason.NO_FLOW, 0.0, power),
    }
    for name in ("reynolds", "f_measured", "f_predicted", "f_uncertainty"):
        derived[name] = np.where(used, column(rows, name), np.nan)
        derived[f"{name}_passed_over"] = np.where(passed_over, column(rows, name), np.nan)
    return np.array([derived[name] if name in derived else column(rows, name) for name in SERIES])


def _of_each(series: Floats, reason: Integers) -> Floats:
    """The summary of each reading by itself, without the further sensors. `series` is readings × `SERIES`."""
    table, known = np.zeros((len(series), WIDTH)), np.isfinite(series)
    table[:, :_COUNT], table[np.arange(len(series)), 2 * _COUNT + reason] = known, 1
    np.copyto(table[:, _COUNT : 2 * _COUNT], series, where=known)
    table[:, _ADDED : _ADDED + _COUNT] = table[:, _ADDED + _COUNT :] = series
    return table


def _firsts(pipe: Integers, start: Integers) -> Integers:
    changes = np.ones(len(pipe), dtype=bool)
    changes[1:] = (pipe[1:] != pipe[:-1]) | (start[1:] != start[:-1])
    return np.flatnonzero(changes)


def _merged_further(table: Floats, firsts: Integers) -> Floats:
    merged = np.empty((len(firsts), table.shape[1]))
    for part, merge in enumerate((np.add, np.add, np.fmin, np.fmax) if table.size else ()):
        merged[:, part::4] = merge.reduceat(table[:, part::4], firsts)
    return merged


def _merged_runs(table: Floats, counts: Integers) -> Floats:
    firsts = np.cumsum(counts) - counts
    with np.errstate(all="ignore"):
        parts = (
            np.add.reduceat(table[:, :_ADDED], firsts),
            np.fmin.reduceat(table[:, _ADDED : _ADDED + _COUNT], firsts),
            np.fmax.reduceat(table[:, _ADDED + _COUNT : WIDTH], firsts),
            _merged_further(table[:, WIDTH:], firsts),
        )
    return np.hstack(parts)


def _widened(table: Floats, width: int) -> Floats:
    missing = (width - table.shape[1]) // len(_NO_VALUES)
    return np.hstack([table, np.tile(_NO_VALUES, (len(table), missing))]) if missing > 0 else table


@dataclass(frozen=True)
class Summaries:
    """One row for each pipe (by its key in the store) and stretch."""

    pipe: Integers
    start: Integers
    table: Floats

    def __len__(self) -> int:
        return len(self.start)

    @classmethod
    def of(cls, rows: Floats, span: int) -> Self:
        """Summarise stored readings. Each run of one pipe and one stretch gives a row."""
        if not len(rows):
            return cls.joined([])
        pipe, start = whole(rows, "pipe"), whole(rows, "time") // span * span
        firsts = _firsts(pipe, start)
        series, values = _series(rows), further(rows)[0]
        if len(firsts) == len(rows) and not values.size:
            return cls(pipe, start, _of_each(series.T.copy(), whole(rows, "reason")))
        known = np.isfinite(series)
        run = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(rows)))
        reasons = np.bincount(run * REASON_SLOTS + whole(rows, "reason"), minlength=len(firsts) * REASON_SLOTS)
        singly = np.stack([np.isfinite(values), np.nan_to_num(values), values, values], axis=2).reshape(len(rows), -1)
        with np.errstate(all="ignore"):
            parts = (
                np.add.reduceat(known, firsts, axis=1, dtype=float).T,
                np.add.reduceat(np.where(known, series, 0.0), firsts, axis=1).T,
                reasons.reshape(-1, REASON_SLOTS),
                np.fmin.reduceat(series, firsts, axis=1).T,
                np.fmax.reduceat(series, firsts, axis=1).T,
                _merged_further(singly, firsts),
            )
        return cls(pipe[firsts], start[firsts], np.hstack(parts))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts := [part for part in parts if len(part)]) == 1:
            return parts[0]
        if not parts:
            return cls(np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), np.empty((0, WIDTH)))
        width = max(part.table.shape[1] for part in parts)
        columns = zip(*((part.pipe, part.start, _widened(part.table, width)) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    @classmethod
    def unpacked(cls, key: int, starts: Sequence[int], packed: Sequence[bytes]) -> Self:
        lone = np.array([len(one) == _LONE_BYTES for one in packed], dtype=bool)
        size = max([8 * WIDTH, *map(len, packed)])
        padded = (
            one + _PACKED_NO_VALUES * ((size - len(one)) // len(_PACKED_NO_VALUES)) for one in compress(packed, ~lone)
        )
        table = np.empty((len(packed), size // 8))
        table[~lone] = np.frombuffer(b"".join(padded), dtype=_FORMAT).reshape(-1, size // 8)
        if lone.any():
            single = np.frombuffer(b"".join(compress(packed, lone)), dtype=_FORMAT).reshape(-1, _COUNT + 1)
            table[lone] = _widened(_of_each(single[:, :-1], single[:, -1].astype(np.int64)), size // 8)
        return cls(np.full(len(starts), key), np.array(starts, dtype=np.int64), table)

    def packed(self) -> list[bytes]:
        """Each row as it is stored, without the further sensors at its end that have no values."""
        counts = self.table[:, WIDTH::4]
        ends = WIDTH + 4 * ((counts > 0) * np.arange(1, counts.shape[1] + 1)).max(axis=1, initial=0)
        table, reason = self.table.astype(_FORMAT, copy=False), self.table[:, 2 * _COUNT : _ADDED].argmax(axis=1)
        single = np.column_stack([table[:, _ADDED : _ADDED + _COUNT], reason]).astype(_FORMAT, order="C")
        found: list[bytes] = single.view(f"V{_LONE_BYTES}").ravel().tolist()
        for row in np.flatnonzero((self.count("time") != 1) | (ends > WIDTH)).tolist():
            found[row] = table[row, : ends[row]].tobytes()
        return found

    def take(self, rows: Integers | Booleans | slice) -> Self:
        return type(self)(self.pipe[rows], self.start[rows], self.table[rows])

    def merged(self, span: int) -> Self:
        """Sorted, with one row for each pipe and stretch of this span."""
        if not len(self):
            return self
        start = self.start // span * span
        order = np.lexsort((start, self.pipe))
        firsts = _firsts(self.pipe[order], start[order])
        if len(firsts) == len(self) and (order == firsts).all():
            return type(self)(self.pipe, start, self.table)
        # Most hours have only one row, and `reduceat` would pay for each of them in every column.
        counts, kept = np.diff(firsts, append=len(self)), order[firsts]
        table, several = self.table[kept], counts > 1
        table[several] = _merged_runs(self.table[order[several.repeat(counts)]], counts[several])
        return type(self)(self.pipe[kept], start[kept], table)

    def count(self, name: str) -> Floats:
        return self.table[:, SERIES.index(name)]

    def mean(self, name: str) -> Floats:
        with np.errstate(all="ignore"):
            return self.table[:, _COUNT + SERIES.index(name)] / self.count(name)

    def least(self, name: str) -> Floats:
        return self.table[:, _ADDED + SERIES.index(name)]

    def greatest(self, name: str) -> Floats:
        return self.table[:, _ADDED + _COUNT + SERIES.index(name)]

    def of_further(self, number: int) -> tuple[Floats, Floats, Floats]:
        """The mean, least and greatest of a further sensor."""
        first = WIDTH + 4 * number
        count, total, least, greatest = _widened(self.table, first + 4)[:, first : first + 4].T
        with np.errstate(all="ignore"):
            return total / count, least, greatest

    def count_of(self, reason: Reason) -> Floats:
        return self.table[:, 2 * _COUNT + reason]

    def reasons(self) -> dict[Reason, int]:
        totals = self.table[:, 2 * _COUNT : _ADDED].sum(axis=0)
        return {reason: int(totals[reason]) for reason in Reason if totals[reason]}
