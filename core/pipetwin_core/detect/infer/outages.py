"""Lost links in coarse, held, compressed or counted values, where a station that stands still is nothing odd.

Such a station goes on in a straight line until it has news. If the other end sees a change meanwhile, that is either a
fault of the pipe or a link that is down, and only time tells which. `stream/links.py` finds the plain cases at once.
"""

from collections.abc import Callable

import numpy as np

from pipetwin_core.common.arrays import Floats, Integers
from pipetwin_core.common.times import SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.healthy import Shapes
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import BALANCE, LOSS, Field
from pipetwin_core.detect.stream.runs import middle


def may_hold_any(own: Instruments, shapes: Shapes, fields: Floats, pace: float) -> bool:
    """A quick look, which spares most pipes the rest: a live meter's noise bends its line in nearly every block."""
    if own.counters or pace >= tuning.LONGEST_OUTAGE:
        return bool(own.counters)
    straight = np.abs(np.diff(as_sent(own, fields)[:, :2], 2, axis=0)) <= tuning.LEAST_WHITE * shapes.accuracy[BALANCE]
    twice = straight[1:] & straight[:-1]  # in slow readings, that is all of an outage
    return bool((twice if pace > tuning.FITTED_PACE else twice[2:] & twice[:-2]).any())


def outages(
    own: Instruments, shapes: Shapes, time: Integers, fields: Floats, end: int, resolution: Callable[[], Floats]
) -> Integers:
    """The blocks in which the link to this end may have been down. `resolution` is in accuracies."""
    signal, much = BALANCE if own.two_meters else LOSS, tuning.SURGE * shapes.usual.flow
    seen = fields[:, 0] - fields[:, 1] if own.two_meters else fields[:, own.layout.lost.stop - 1]
    rows = np.flatnonzero(~np.isnan(seen + fields[:, end if own.meters[end] else Field.PRESSURE_IN + end]))
    if len(rows) < tuning.LEAST_BLOCKS:
        return rows[:0]
    seconds, seen, values = (time[rows] - time[0]) / SECOND, seen[rows], fields[rows, : Field.TEMPERATURE]
    sent = as_sent(own, fields[rows])[:, end::2]
    bent, is_idle = _bends(seconds, sent), np.abs(sent[:, 0]) < much
    # A counter shows no flow while its link is down.
    has_stopped = is_idle & any(each.totaliser for each in own.stations[end])
    bent[2:][has_stopped[2:]] = 0
    most = (bent / [shapes.accuracy[BALANCE], shapes.usual.loss_error]).max(axis=1)
    stirs, jumps = most > tuning.LEAST_WHITE, most > tuning.SIGN_OF_LIFE
    if (stirs[1:] | stirs[:-1]).all():
        return rows[:0]

    # Within the sensors' resolution, a move may be only the logger storing the old value once more.
    coarse = resolution() * shapes.accuracy
    news = stirs & (bent > coarse[[BALANCE, LOSS]] / 2).any(axis=1)
    firsts, stretch = np.flatnonzero(news), np.cumsum(news) - 1
    began, lag = firsts[stretch], own.shortest_step + tuning.LONGEST_LAG
    began -= (began > 0) & (sent[began, 0] == sent[began - 1, 0])  # a value that repeats was news one block ago
    differs = np.abs(seen - seen[began]) > max(coarse[signal], tuning.SLOW_BALANCE_FLOOR * shapes.accuracy[signal])
    if own.two_meters:  # the link may also have failed halfway through a change of duty
        before = seconds.searchsorted(seconds[began] - lag)
        moved = values[:, :2] - values[before, :2]
        differs |= (np.abs(seen - seen[before]) > much) & (np.abs(seen) > much) & (has_stopped | (moved.prod(1) > 0))
        differs &= ~is_idle | (np.abs(seen) > much)

    since = np.minimum.reduceat(np.where(differs & ~news, seconds, np.inf), firsts)
    doubtful, lasted = seconds >= since[stretch], np.maximum.reduceat(seconds, firsts) - since
    # A small jump shows life if it comes just as the other end's does, or twice. A slight bend is only drawn in.
    pace = middle(np.diff(seconds))  # in slow readings, all comes at the same time
    signs = (jumps & ~news & ~np.roll(jumps, 1)) * (1 * doubtful + (seconds == since[stretch]) * (pace < lag))
    # One that soon ended was only trailing the other end. One that goes on and on is believed.
    is_down = (lasted >= np.append(np.full(len(firsts) - 1, max(lag - pace, 0)), 0)) & (lasted < tuning.LONGEST_OUTAGE)
    return np.asarray(rows[doubtful & (is_down & (np.add.reduceat(signs, firsts) < 2))[stretch]])


def bends(own: Instruments, shapes: Shapes, time: Integers, fields: Floats, end: int) -> Floats:
    """For each block, in accuracies: how far this end lies from the straight line through the two before."""
    found = _bends((time - time[:1]) / SECOND, as_sent(own, fields)[:, end::2])
    return np.asarray((found / [shapes.accuracy[BALANCE], shapes.usual.loss_error]).max(axis=1))


def as_sent(own: Instruments, fields: Floats) -> Floats:
    """Both flows and both pressures. The offtakes have links of their own, and are taken out of the outlet's flow."""
    values = fields[:, : Field.TEMPERATURE].copy()
    values[:, Field.FLOW_OUT] -= fields[:, own.layout.drawn].sum(axis=1)
    return values


def _bends(seconds: Floats, values: Floats) -> Floats:
    """How far each row lies from the straight line through the two before it."""
    pause, found = np.diff(seconds)[:, None], np.full(values.shape, np.inf)
    found[2:] = np.fmax(np.abs(np.diff(np.diff(values, axis=0) / pause, axis=0)) * pause[1:], 0)
    return found
