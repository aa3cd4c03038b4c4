"""Line pack, inertia, damping and a wrong clock: each shows in the signals as a sum of the latest changes.

What that sum does not explain grows with the size of those changes, so a block in a transient counts for less.
"""

from typing import NamedTuple

import numpy as np

from pipetwin_core.common.arrays import Booleans, Floats, Integers
from pipetwin_core.common.times import SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.layout import Field
from pipetwin_core.detect.stream.runs import Array

LAGS = np.array(tuning.LAGS)
DEPTH = int(LAGS[-1])
FITTED_LAGS = int(np.searchsorted(LAGS, tuning.LONGEST_FITTED_LAG))
SERIES = Field.PRESSURE_OUT + 1  # both flows and both pressures
_BACK = np.arange(DEPTH)


class Response(NamedTuple):
    """Each has a first axis of length 1, or with an entry for each row, and then one for the signals."""

    terms: Floats  # for each lag and series
    leftover: Floats  # for each lag: the variance that a squared jolt leaves, in units of the signal's accuracy
    unfitted: Floats  # the same where a missing value keeps the terms from being used


class Unrest(NamedTuple):
    rows: Integers  # the blocks that lie in a transient
    changes: Floats  # of those: rows × (lags × series)
    squares: Floats  # rows × lags: the sum of the squared jolts


def unrest(fields: Array, place: Integers, first: Integers | int) -> Unrest:
    """`fields` holds blocks in order. Those at `place` look back, but no further than `first`."""
    jolt = fields[:, Field.JOLT]
    if len(place) > DEPTH and np.ndim(first) == 0:  # a long run of one pipe, most of it calm
        start = max(int(place[0]) - DEPTH, int(first))
        count = np.concatenate([[0], np.cumsum(jolt[start : place[-1] + 1] > 0)])
        rows = np.flatnonzero(count[place + 1 - start] > count[np.maximum(place + 1 - DEPTH - start, 0)])
    else:
        rows = np.flatnonzero((jolt[np.maximum(place[:, None] - _BACK, np.asarray(first)[..., None])] > 0).any(axis=1))
    place, first = place[rows, None], first if np.ndim(first) == 0 else np.asarray(first)[rows, None]
    squares = np.add.reduceat(jolt[np.maximum(place - _BACK, first)].astype(float) ** 2, LAGS[:-1], axis=1)
    past = fields[np.maximum(place - LAGS[: FITTED_LAGS + 1], first), :SERIES].astype(float)
    return Unrest(rows, (past[:, :-1] - past[:, 1:]).reshape(len(rows), FITTED_LAGS * SERIES), squares)


def respond(response: Response, found: Unrest) -> tuple[Floats, Floats, Booleans]:
    """For the blocks in a transient: what it adds to each signal, the variance that is left, and if it was fitted."""
    terms, leftover, unfitted = (each if len(each) == 1 else each[found.rows] for each in response)
    if not terms.any():  # as on a line that is read too seldom to show its transients
        variance = (leftover * found.squares[:, None, :]).sum(axis=2)
        return np.zeros(variance.shape), variance, np.ones(variance.shape, dtype=bool)
    added = np.where(terms == 0, 0, terms * found.changes[:, None, :]).sum(axis=2)
    fitted = added == added
    variance = (np.where(fitted[:, :, None], leftover, unfitted) * found.squares[:, None, :]).sum(axis=2)
    return np.where(fitted, added, 0), variance, fitted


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
