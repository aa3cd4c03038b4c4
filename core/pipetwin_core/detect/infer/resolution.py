"""How far rounding, a deadband or compression may put a signal off, for as long as the flow is steady."""

import numpy as np

from pipetwin_core.common.arrays import Floats
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.healthy import Shapes
from pipetwin_core.detect.forward.layout import BALANCE, FIRST_TAP, REST, Field
from pipetwin_core.detect.learn.noise import Noise
from pipetwin_core.detect.stream.runs import middle, reach


def of_steps(shapes: Shapes, fields: Floats, *, is_new: bool) -> Floats:
    """For each signal, in accuracies: from the steps of sensors that are too coarse for their noise to smooth.

    Held meters are taken to be as coarse as any, until they have shown their steps: at rest, and while the pipe
    `is_new`.
    """
    usual, flows = shapes.usual, fields[:, : Field.PRESSURE_IN]
    are_single = middle(fields[:, Field.SECONDS]) > tuning.BLOCK
    moving = np.fmax(*np.abs(flows[1:].T)) > tuning.TRICKLE * usual.flow
    of_flows = np.abs(np.diff(flows, axis=0))
    if has_run := moving.sum() >= tuning.BLOCKS_BEFORE:
        of_flows = of_flows[moving]
    else:  # meters that cut off at rest say nothing of their steps, but those that read above zero do
        of_flows = of_flows[(flows[1:] * flows[:-1] != 0).all(axis=1)]
    flow = np.array([_step(each, are_single) for each in of_flows.T / usual.flow])
    flow = np.maximum(flow, _left_at_rest(flows[: -tuning.WINDOWS[-1]] / usual.flow))  # the newest may be a leak's
    flow = np.where((is_new or not has_run) and flow.any(), tuning.COARSEST[0], np.minimum(flow, tuning.COARSEST[0]))

    pressures = np.hstack([fields[:, Field.PRESSURE_IN : Field.TEMPERATURE], fields[:, shapes.layout.lost]])
    changes = np.abs(np.diff(pressures, axis=0))[moving] / usual.loss
    changes[changes < tuning.NO_MOVE] = 0
    inlet, outlet, *lost = (min(_step(each, are_single), tuning.COARSEST[1]) for each in changes.T)
    is_level = (changes[:, -1] == 0).sum() >= max(tuning.COARSE_MOVES[1] * len(changes), tuning.WINDOWS[-1])
    if is_level and lost[-1] < tuning.FIRST_WHITE * usual.loss_error / usual.loss:  # too coarse to have shown a step
        lost[-1] = tuning.COARSEST[1]

    found = np.full(len(shapes.accuracy), (max(inlet + outlet, lost[-1]) + 2 * flow.max()) * usual.loss)
    found[BALANCE], found[FIRST_TAP:] = flow.sum() * usual.flow, 2 * max(inlet, outlet, *lost) * usual.loss
    return np.asarray(found / shapes.accuracy)


def _left_at_rest(flows: Floats) -> Floats:
    """Each stop leaves a held meter somewhere within its deadband, which runs of a few readings may never show."""
    is_held = (flows[1:] == flows[:-1]) & (np.abs(flows[1:]) < tuning.TRICKLE).all(axis=1, keepdims=True)
    return np.array([reach(flow[held]) for flow, held in zip(flows[1:].T, is_held.T, strict=True)])


def _step(changes: Floats, are_single: bool) -> float:
    """`are_single` says that each block is one reading, so that it moves by whole steps."""
    moves, count = changes[changes > 0], np.count_nonzero(changes == changes)
    if not 0 < len(moves) < tuning.COARSE_MOVES[1] * count:
        return 0.0
    moves.sort()
    small = float(moves[len(moves) // 10])
    if len(moves) >= tuning.COARSE_MOVES[0] * count:
        return small  # the process shakes it loose at this duty, and may not at the next
    # On a restless line most moves are changes of duty. If they are rounded, all are multiples of a small one.
    misses = np.abs(moves / small - np.rint(moves / small))
    is_rounded = are_single and len(moves) >= tuning.LEAST_BLOCKS and misses.max() < tuning.WHOLE_STEPS
    return tuning.STEPS_OFF * (small if is_rounded else middle(moves))


def of_smoothing(noise: Noise) -> Floats:
    """The same for values that have been drawn as straight lines, from how far they wander."""
    slow = np.sqrt(np.maximum(noise.slow_variances()[2], tuning.WANDER_IN_STEP * noise.wander**2))
    most = tuning.MOST_SMOOTH_FLOOR * np.where(np.arange(len(slow)) == BALANCE, 1, 2)
    least = np.full(len(slow), tuning.LEAST_SMOOTH_FLOOR)
    if noise.straight[:2].min() > tuning.STRAIGHT:  # two meters that mostly err together may also do so opposite ways
        least[BALANCE] *= 2**0.5
    found = np.clip(tuning.SMOOTH_FLOOR * slow * (slow > tuning.FIRST_WANDER), least, most)
    return np.asarray(found * noise.is_smooth[:REST].any())
