"""Line pack, inertia, damping and a wrong clock: each shows in the signals as a sum of the latest changes.

What that sum does not explain grows with the size of those changes, so a block in a transient counts for less.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipetwin_core.common.arrays import Booleans, Floats, Integers
from pipetwin_core.common.times import SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.layout import Field
from pipetwin_core.detect.forward.signals import expected
from pipetwin_core.detect.stream.runs import Array

LAGS = np.array(tuning.LAGS)
DEPTH = int(LAGS[-1])
FITTED_LAGS = int(np.searchsorted(LAGS, tuning.LONGEST_FITTED_LAG))
SERIES = Field.PRESSURE_OUT + 1  # both flows and both pressures
_WHOLE = 2.0**36  # squared jolts are summed in whole parts of this, which add up to the same in any batch


class Response(NamedTuple):
    """Each has a first axis of length 1, or with an entry for each row, and then one for the signals."""

    terms: Floats  # for each lag and series
    leftover: Floats  # for each lag: the variance that a squared jolt leaves, in units of the signal's accuracy
    unfitted: Floats  # the same where a missing value keeps the terms from being used


@dataclass
class Unrest:
    rows: Integers  # the blocks that lie in a transient
    squares: Floats  # of those, rows × lags: the sum of the squared jolts
    _fields: Array
    _place: Integers
    _first: Integers

    @cached_property
    def changes(self) -> Floats:
        """Rows × (lags × series). A line that is read too seldom to show its transients never needs them."""
        seats = np.maximum(self._place[self.rows, None] - LAGS[: FITTED_LAGS + 1], self._first[self.rows, None])
        past = self._fields.take(seats, axis=0)[:, :, :SERIES].astype(float).reshape(-1, (FITTED_LAGS + 1) * SERIES)
        return np.asarray(past[:, :-SERIES] - past[:, SERIES:])


def unrest(fields: Array, place: Integers, first: Integers | int) -> Unrest:
    """`fields` holds blocks in order. Those at `place` look back, but no further than `first`."""
    first = np.full(len(place), first)
    # Each run of blocks, with the DEPTH before it.
    opens = np.ones(len(place), dtype=np.int64)
    opens[1:] = first[1:] != first[:-1]
    widths = 1 + DEPTH * opens
    ends = widths.cumsum() - 1
    seats = np.maximum((place - ends).repeat(widths) + np.arange(widths.sum()), first.repeat(widths))
    total = np.ceil(fields[seats, Field.JOLT].astype(float) ** 2 * _WHOLE).astype(np.int64).cumsum()
    rows = (total[ends] > total[ends - DEPTH]).nonzero()[0]
    sums = total.take(ends[rows] - LAGS[:, None])
    return Unrest(rows, ((sums[:-1] - sums[1:]) / _WHOLE).T.copy(), fields, place, first)


def respond(response: Response, found: Unrest) -> tuple[Floats, Floats, Booleans]:
    """For the blocks in a transient: what it adds to each signal, the variance that is left, and if it was fitted."""
    terms, leftover, unfitted = (each if len(each) == 1 else each[found.rows] for each in response)
    variance = expected(leftover, found.squares)
    if not terms.any():
        return np.zeros_like(variance), variance, np.ones_like(variance, dtype=bool)
    missing = np.isnan(found.changes)
    added, fitted = expected(terms, np.where(missing, 0, found.changes)), expected(np.abs(terms), 1.0 * missing) == 0
    return added * fitted, np.where(fitted, variance, expected(unfitted, found.squares)), fitted


def echoes(response: Response, fields: Floats, time: Integers, ringing: float) -> Floats:
    """Blocks × signals: the variance that jolts beyond the last lag still leave, on a line that rings for longer."""
    age, found = (time - time[0]) * (2 / ringing / SECOND), np.zeros(len(time))
    old = np.log(fields[:-DEPTH, Field.JOLT] ** 2) + age[DEPTH:]
    found[DEPTH:] = np.exp(np.logaddexp.accumulate(old) - age[DEPTH:])
    return found[:, None] * response.leftover[0, :, -1]


def unpacked(flow: Floats, time: Integers, packing_time: float) -> Floats:
    """For each block, the share of the usual loss that line pack still holds back, since the last start or stop.

    Runs that all repeat leave no scatter to show it. `flow` is over the usual.
    """
    found, known = np.zeros(len(flow)), np.flatnonzero(flow == flow)
    switches = np.flatnonzero(np.diff(np.abs(flow[known]) > tuning.TRICKLE)) + 1
    if len(switches):
        since = known[switches[0] :]
        last = time[known[switches]][known[switches].searchsorted(since, side="right") - 1]
        found[since] = np.exp((last - time[since]) / SECOND / packing_time)
    return found


def other_runs(flow: Floats, time: Integers, direction: int, ringing: float) -> Floats:
    """For each block, the share of the usual loss by which it may be off after the start of a weak or reversed run.

    What starts add was learned from the usual runs. If those all repeat, it seems surer than it is. `flow` is over the
    usual, and `direction` is the baseline's.
    """
    found, known = np.zeros(len(flow)), np.flatnonzero(flow == flow)
    flow, time, running = flow[known], time[known], np.abs(flow[known]) > tuning.TRICKLE
    if running.any() and not running.all():
        starts = running & np.append(False, ~running[:-1])
        run, firsts = np.cumsum(starts), np.append(0, np.flatnonzero(starts))
        is_reversed = np.add.reduceat(flow * running, firsts) * direction < 0
        weaker = np.clip(1 - np.maximum.reduceat(np.abs(flow), firsts), is_reversed, 1)
        found[known] = weaker[run] * (running & (run > 0) & (time - time[firsts][run] < ringing * SECOND))
    return found
