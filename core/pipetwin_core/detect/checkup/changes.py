"""The life of a step: found, opened as a `Change`, weighed while it is young, and then settled or taken back."""

import numpy as np
from msgspec.structs import replace

from pipetwin_core.common.arrays import Floats
from pipetwin_core.common.times import SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.causes import all_causes
from pipetwin_core.detect.checkup import waiting
from pipetwin_core.detect.checkup.examined import Examined
from pipetwin_core.detect.forward.layout import BALANCE, LOSS, Field
from pipetwin_core.detect.forward.signals import expected
from pipetwin_core.detect.infer.belief import Change
from pipetwin_core.detect.infer.steps import NOT_YET, Step, find_step
from pipetwin_core.detect.learn.bins import Bins, no_bins
from pipetwin_core.detect.stream.runs import middle
from pipetwin_core.detect.stream.watch import Seen


def likeliest_step(pipe: Examined, seen: Seen) -> Step | None:
    state, standing = pipe.state, pipe.standing
    given = seen, pipe.fields[:, Field.SECONDS], pipe.seat(state.since), state.noise, state.belief.doubts
    floor, accuracy = standing.watched_floors(), standing.shapes.accuracy
    step = find_step(*given, waiting.for_any_step(pipe), floor, accuracy)
    if step and step.strength >= tuning.SUSPICIOUS and pipe.is_rough:
        smeared = (pipe.resolution > floor) | state.noise.is_smooth
        step = find_step(*given, waiting.for_any_step(pipe, smeared), floor, accuracy, pipe.resolution)
    if not step or step.gradual:
        return None
    if step.strength >= 1 and (waits := waiting.left_to_wait(pipe, seen, step)):
        return step._replace(strength=NOT_YET, waits=waits)
    if step.strength >= 1 and pipe.sensors.excuses(step.signal, len(pipe.time) - step.seat):
        return step._replace(strength=NOT_YET)
    return step


def circumstances(pipe: Examined, seen: Seen, seat: int) -> Change:
    """What lay just before a step, and what else changed with it."""
    state, own, onset = pipe.state, pipe.instruments, int(pipe.time[seat])
    judged = np.flatnonzero(~np.isnan(seen.signals.value[:seat, LOSS]))
    unseen = (onset - (int(pipe.time[judged[-1]]) if len(judged) else state.belief.measured or onset)) / SECOND
    temperature = pipe.fields[:, Field.TEMPERATURE]
    earlier, later = (
        middle(each[each == each])
        for each in (temperature[:seat][-tuning.LEAST_STEP_BLOCKS :], temperature[seat:][: tuning.LEAST_STEP_BLOCKS])
    )
    shares = pipe.fields[:, own.layout.drawn].T / state.healthy.usual.flow
    offtakes = list(zip(own.pipe.offtakes, shares, np.abs(shares) > tuning.LEAST_LEAK, strict=True))
    return Change(
        onset=onset,
        before=state.belief,
        level=_level_before(pipe, seen, seat) * (pipe.resolution == 0),  # a rounding error ends with the step
        unseen=max(unseen, 0.0),
        stopped=unseen > max(tuning.LEAST_STEP_BLOCKS * state.pace, tuning.SHORTEST_CLEANING),
        warming=float(np.nan_to_num(later - earlier)) if unseen <= tuning.LONGEST_STEP else 0.0,
        idle={
            each.name: bool(drew[: seat + 1][-tuning.LEAST_STEP_BLOCKS :].any())
            for each, _, drew in offtakes
            if not drew[seat + 1 :].any()
        },
        draws={each.name: middle(share[drew]) for each, share, drew in offtakes if drew.any()},
    )


def _level_before(pipe: Examined, seen: Seen, seat: int) -> Floats:
    state, signals, shapes = pipe.state, seen.signals, pipe.standing.shapes
    rows = slice(max(seat - tuning.BLOCKS_BEFORE - (len(pipe.time) - seat), pipe.seat(state.since)), seat)
    residual = signals.value[rows] - expected(
        state.belief.expected(state.healthy, shapes)[None], signals.features[rows]
    )
    valid = (residual == residual) & pipe.standing.evidence
    weight = np.where(valid, 1 / (state.noise.spread**2 + seen.restless[rows]) / signals.scale[rows] ** 2, 0)
    # What lay before is as expected but for the slow noise, and one or two blocks say little of that.
    slow = tuning.PLAINLY * state.noise.wander * np.maximum(signals.scale[max(seat - 1, 0)], shapes.accuracy)
    limit = tuning.WINSOR * np.hypot(weight**-0.5, slow)
    total = (np.clip(np.where(valid, residual, 0), -limit, limit) * weight).sum(axis=0)
    return np.asarray(total / (weight.sum(axis=0) + slow**-2))


def goes_on(pipe: Examined, onset: int, step: Step) -> bool:
    """Whether a step belongs to the one before: it came soon after, undoes it, or is a young leak opening further."""
    state, pace = pipe.state, pipe.state.pace
    if not state.change:
        return False
    within = max(
        min(tuning.SAME_STEP * pace, tuning.LEAST_STEP_BLOCKS * tuning.LONGEST_STEP),
        2 * tuning.LEAST_STEP_BLOCKS * pace,
    )
    young = state.young_fault
    if young and all_causes()[young.cause].comes_again:
        effect = young.effect @ pipe.standing.shapes.usual_features
        if step.signal == (BALANCE if pipe.instruments.two_meters else LOSS) and step.change * effect[step.signal] > 0:
            return True
    # Weighed on top of the first, a return would leave behind whatever was wrongly made of that.
    shapes, age = pipe.standing.shapes, (onset - state.change.onset) / SECOND
    now, before = (each.expected(state.healthy, shapes)[step.signal] for each in (state.belief, state.change.before))
    left = (now - before) @ shapes.usual_features / shapes.accuracy[step.signal] + step.change
    bins = Bins(state.bins)
    shown = min(age, float(bins.seconds[bins.signal == step.signal].sum()))  # a stop confirms nothing
    return age <= within or (shown < tuning.CONFIRMED_AFTER and abs(left) < tuning.EXPLAINS * abs(step.change))


def open_change(pipe: Examined, change: Change) -> Change:
    settle(pipe)
    opened = pipe.state.change = replace(change, before=replace(pipe.state.belief, cleaned=False))
    return opened


def start_bins(pipe: Examined, onset: int) -> None:
    """What came before no longer describes the present."""
    pipe.state.since, pipe.state.bins, pipe.state.read = onset, no_bins(pipe.instruments.layout), pipe.seat(onset)


def settle(pipe: Examined) -> None:
    """The step has been weighed for long enough, and what it came to now stands."""
    state, change, belief = pipe.state, pipe.state.change, pipe.state.belief
    if not change:
        return
    if change.corrected.size:
        doubts = np.concatenate([state.healthy.doubts, change.recalibrated * tuning.MODEL_ERROR])[-tuning.MOST_DOUBTS :]
        state.healthy = replace(state.healthy, table=state.healthy.table + change.corrected, doubts=doubts)
        belief = replace(belief, drift=belief.drift - change.corrected)
    if belief.cleaned:
        shares = pipe.standing.shapes.span_shares
        state.trend.note_cleaning(change.onset, float(shares @ change.before.fouling), float(shares @ belief.fouling))
    held = belief.held if any(each.sudden for each in change.before.episodes) else change.before.drift
    state.belief = replace(belief, held=held * any(each.sudden for each in belief.episodes), cleaned=False)
    state.change = None


def take_back(pipe: Examined, since: int) -> None:
    """A sensor proves to have been stuck since then, so what was concluded from it no longer holds."""
    state = pipe.state
    if state.change and state.is_young_since(since):
        state.belief, state.change, state.bins = state.change.before, None, no_bins(pipe.instruments.layout)
    if state.read and pipe.time[state.read - 1] >= since:
        slot = pipe.standing.horizon(pipe.now) / tuning.SLOTS * SECOND
        state.bins = state.bins[Bins(state.bins).time < since - slot / 2]
        state.learning.bins = state.learning.bins[Bins(state.learning.bins).time < since]
