"""How long a step must last before it is weighed: until whatever else could have made it would have passed."""

import math

import numpy as np

from pipetwin_core.common.arrays import Booleans, Floats
from pipetwin_core.common.times import SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.checkup.ends import Ends
from pipetwin_core.detect.checkup.examined import Examined
from pipetwin_core.detect.forward.layout import BALANCE, LOSS, Field
from pipetwin_core.detect.infer.steps import Step
from pipetwin_core.detect.stream.runs import middle, reach
from pipetwin_core.detect.stream.watch import Seen


def for_any_step(pipe: Examined, smeared: Booleans | bool = False) -> Floats:
    """Seconds for each signal: for a large step, and below them for a small one.

    `smeared` are the signals whose logging draws a spike out.
    """
    own, lag = pipe.instruments, pipe.state.outlet_lag or 0
    found = np.full((2, own.layout.signals), own.shortest_step + 2 * abs(lag))
    found[:, LOSS:] += 2 * own.packing_time(pipe.state.healthy.usual)
    found[0, LOSS:] += tuning.RISE_LASTS * (own.inlet_weight < 1)
    found[1, BALANCE] = max(found[1, BALANCE], tuning.SMALL_LEAK_LASTS * (own.ringing - tuning.RINGING))
    found[1, LOSS:] += tuning.SMALL_RISE_LASTS
    found = np.maximum(found, tuning.LONGEST_LAG * bool(own.pipe.ignore_when))  # its signal may trail what it excuses
    return np.asarray(np.maximum(found, np.outer(tuning.LOGGED_STEP, smeared)))


def left_to_wait(pipe: Examined, seen: Seen, step: Step) -> float:
    """Seconds for which this step, which has lasted as long as any must, has a reason of its own to wait."""
    if pipe.time[step.seat] < (pipe.state.learning.start or 0) + pipe.instruments.ringing * SECOND:
        return math.inf  # all that lay before it may have been one transient
    lasted, ends = float(pipe.fields[step.seat :, Field.SECONDS].sum()), Ends(pipe, seen, step)
    needed = max(
        _cannot_be_a_burst(pipe, step),
        _one_end_trails(pipe, step, ends),
        _is_corrected(pipe, seen, step),
        _is_an_offtake(pipe, step),
        _is_in_a_wake(pipe, seen, step, ends),
        ends.link_may_be_down(),
    )
    return max(needed - lasted, 0.0)


def _cannot_be_a_burst(pipe: Examined, step: Step) -> float:
    """So there is time to see whether it passes."""
    own, pace, blocks = pipe.instruments, pipe.state.pace, 2 * tuning.LEAST_STEP_BLOCKS - 0.5
    if step.signal == BALANCE:
        if pipe.state.belief.episodes:
            return 0.0
        # On a line that is never steady, another duty alone moves the balance this far.
        errors = tuning.LEAK_OVER_BIAS if step.change > 0 else tuning.FOULING_SIGMAS
        if abs(step.change) < errors * pipe.standing.bias[BALANCE]:
            return math.inf
        if -max(2 * pipe.resolution[BALANCE], tuning.SLOW_BALANCE_FLOOR) < step.change < 0:
            return math.inf  # sound meters wander this far, and a logger may hold its error for a day
        return max(blocks * pace, tuning.RISE_LASTS, float(for_any_step(pipe)[1, BALANCE])) * (step.change < 0)
    if step.change < 0 and own.inlet_weight == 1:
        # Likewise, what was taken for fouling at one duty may be gone at the next.
        doubtful = min(pipe.scene().fouling, tuning.FOULING_SIGMAS * pipe.standing.unsettled)
        fall = -step.change * pipe.standing.shapes.accuracy[step.signal] / pipe.state.healthy.usual.loss
        return math.inf if doubtful > tuning.HOLDS * fall else 0.0
    # A totaliser's interval takes in every spike of the pressures, and a mean of a changing flow hides its peaks.
    scatters = bool(own.counters) or pipe.state.noise.white[step.signal] > 1
    return max(pipe.standing.patience * tuning.UNRULY_STEP_BLOCKS, blocks * scatters) * pace


def _one_end_trails(pipe: Examined, step: Step, ends: Ends) -> float:
    """A late clock or a damped meter shows each change of flow as an imbalance.

    The model takes that out only for sudden changes, once it has learned them, and if it saw them.
    """
    flows, much = pipe.fields[: step.seat, : Field.PRESSURE_IN], tuning.SURGE * pipe.state.healthy.usual.flow
    is_unlearned = (np.abs(np.diff(flows, axis=0)) > much).any(axis=1).sum() < tuning.LEAST_BLOCKS
    has_changed = (ends.moved[0] > (tuning.SURGE if ends.both_moved else tuning.CRITICAL_LEAK)).any()
    if np.isnan(flows[-tuning.LEAST_STEP_BLOCKS :]).all() or (is_unlearned and has_changed):
        return tuning.LONGEST_LAG
    if step.signal != BALANCE:
        return 0.0
    gentle = pipe.fields[step.seat + 1 :, Field.JOLT] == 0
    moved = np.nansum(np.diff(pipe.fields[step.seat :, : Field.TEMPERATURE], axis=0)[gentle], axis=0)
    volume = float(moved @ pipe.state.transients.storage(pipe.state.pace)) * math.copysign(1, step.change)
    if pipe.instruments.pipe.offtakes:  # their draws, which are on time, show that there is a lag but not which way
        volume = max(volume, 2 * abs((pipe.state.outlet_lag or 0) * float(moved[: Field.PRESSURE_IN].mean())))
    return volume / (tuning.EXPLAINS * abs(step.change) * float(pipe.standing.shapes.accuracy[BALANCE]))


def _is_corrected(pipe: Examined, seen: Seen, step: Step) -> float:
    """What was taken out for a transient may itself be the step, as when a spike was taken for one."""
    taken = np.zeros(len(pipe.time))
    taken[seen.unrest.rows] = -seen.added[:, step.signal] / (step.change * pipe.standing.shapes.accuracy[step.signal])
    if middle(taken[-tuning.LEAST_STEP_BLOCKS :]) > tuning.HOLDS:  # as measured, its newest blocks hardly show it
        return 2 * tuning.FITTED_SECONDS
    return tuning.FITTED_SECONDS * bool(taken[step.seat :].mean() > tuning.EXPLAINS)


def _is_an_offtake(pipe: Examined, step: Step) -> float:
    """A draw that begins or ends with the step adds its own meter's error to the floor."""
    if step.signal != BALANCE or not (offtakes := pipe.instruments.pipe.offtakes):
        return 0.0
    drawn = np.nan_to_num(pipe.fields[max(step.seat - tuning.BLOCKS_BEFORE, 0) :, pipe.instruments.layout.drawn])
    moved = [reach(each) for each in drawn.T]
    error = np.dot(moved, [each.accuracy_share for each in offtakes])
    beyond = (abs(step.change) - pipe.standing.floors[BALANCE]) * pipe.standing.shapes.accuracy[BALANCE]
    return math.inf if error and beyond < error else 0.0


def _is_in_a_wake(pipe: Examined, seen: Seen, step: Step, ends: Ends) -> float:
    """Beside a far larger transient any step is a small one, and waits as long."""
    since = pipe.seat(int(pipe.time[step.seat] - pipe.instruments.ringing * SECOND))
    is_dwarfed = seen.restless[since : step.seat + 1, step.signal].max() > (tuning.PLAINLY * step.change) ** 2
    if step.signal == BALANCE:  # no leak moves a flow by more than its own size
        size = abs(step.change) * pipe.standing.shapes.accuracy[BALANCE] / pipe.state.healthy.usual.flow
        is_dwarfed |= (ends.moved[0] > max(tuning.PLAINLY * size, tuning.SURGE)).any()
    return float(for_any_step(pipe)[1, BALANCE] * is_dwarfed)
