"""Weigh the causes on the present bins, and carry the result into the pipe's state."""

import numpy as np
from msgspec.structs import replace

from pipetwin_core.common.arrays import Floats
from pipetwin_core.common.times import SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.checkup import changes
from pipetwin_core.detect.checkup.examined import Examined
from pipetwin_core.detect.forward.layout import BALANCE, LOSS, REST
from pipetwin_core.detect.infer import steps
from pipetwin_core.detect.infer.assess import assess
from pipetwin_core.detect.infer.belief import Belief
from pipetwin_core.detect.infer.ranking import Ranking
from pipetwin_core.detect.learn.bins import Bins
from pipetwin_core.detect.learn.habits import learn_slopes
from pipetwin_core.detect.report import fouling
from pipetwin_core.detect.stream.streaks import Trouble


def judge(pipe: Examined, now: int) -> None:
    state, change, old = pipe.state, pipe.state.change, pipe.state.belief
    bins = _evidence(pipe)
    # What the meters showed, or will show at their next common reading, waits for them.
    waits = change and change.in_balance and now - state.since < tuning.YOUNG * pipe.standing.horizon(now) * SECOND
    if not bins.count[bins.signal == BALANCE if waits else slice(None)].sum():
        return
    scene = pipe.standing.scene(change.before if change else old, now, pipe.zone)
    floor = _floor(pipe, scene.belief)
    young = state.young_fault
    found = assess(scene, bins, state.noise, floor, (young.cause, young.subject) if young else None)
    if not change and len(found.belief.episodes) > len(old.episodes) and pipe.resolution.any():
        found = assess(scene, bins, state.noise, floor + pipe.resolution, None)
    if not change and _awaits_second_look(pipe, found.belief, now):
        return
    state.belief, state.assessed_at = found.belief, now
    if change:
        change.corrected = found.corrected if change.recalibrated.size else change.corrected
        change.weighings += 1
        if (young := state.young_fault) and pipe.instruments.two_meters and not pipe.spoilt[:2].any():
            change.in_balance |= bool(young.effect[BALANCE].any())
        _check_dead_meter(pipe, change.weighings)
    else:
        learn_slopes(state, Bins(state.bins))
        state.noise.learn_wander(bins, found.ranking.least_residual(), tuning.WANDER_SHARE, state.healthy.usual.flow)
    flowing = float(bins.seconds[bins.signal == LOSS].sum())
    if state.healthy.knows_loss and flowing:
        if not change:
            _follow_trend(pipe, old, now)
        _follow_fouling(pipe, found.ranking, now, flowing)
    # A step that came at rest waits for some flow, which alone can place it.
    age = (now - change.onset) / SECOND / scene.horizon if change else 0.0
    has_stood = (now - state.since) / SECOND >= tuning.YOUNG * scene.horizon
    if age >= tuning.OLDEST_STEP or (change and has_stood and flowing >= scene.horizon * tuning.PLACING_FLOW):
        changes.settle(pipe)


def _awaits_second_look(pipe: Examined, belief: Belief, now: int) -> bool:
    """A slow fault that cannot be a leak is in no hurry, and a few odd blocks can mimic one. So it must show twice.

    Where surges outlast the runs, any new duty mimics one for good.
    """
    is_new = any(each.number == now and each.leak_chance < tuning.RULED_OUT for each in belief.episodes)
    pipe.state.seen_once = is_new and (not pipe.state.seen_once or pipe.standing.unsettled > tuning.UNSETTLED)
    return pipe.state.seen_once


def _evidence(pipe: Examined) -> Bins:
    state, bins = pipe.state, Bins(pipe.state.bins)
    usable, faulty = pipe.standing.evidence.copy(), bool(state.change or state.belief.episodes)
    usable[BALANCE] &= state.healthy.knows_balance or faulty
    usable[LOSS:] &= state.healthy.knows_loss or faulty
    usable[REST] &= not (state.change and state.change.before.odd_rest)
    if not state.change or state.change.blocks >= tuning.BLOCKS_BEFORE:  # a few blocks may be spikes, or one ramp
        count = bins.count * np.where(bins.is_calm | bool(state.change), 1, tuning.RESTLESS_BLOCK)
        usable &= bins.total(count, len(usable)) >= tuning.LEAST_STEP_BLOCKS
    return bins.take(usable[bins.signal])


def _floor(pipe: Examined, belief: Belief) -> Floats:
    """For each signal, in accuracies: the least that a new fault must show to be named."""
    standing, change = pipe.standing, pipe.state.change
    if change:
        # What a step has not shown by now, it may show only by the transients that never average out.
        is_late = change.weighings >= tuning.FRESH_WEIGHINGS and not pipe.state.young_fault
        least = (standing.floors + standing.margin(belief)) * tuning.NAMED_FROM
        return np.maximum(least, tuning.FOULING_SIGMAS * standing.bias) if is_late else least
    slow = steps.floors(pipe.instruments, standing.healthy, standing.shapes, sudden=False)
    highest = np.max([slow, standing.floors, pipe.state.noise.white - tuning.MOST_WHITE], axis=0)
    highest = np.maximum(highest, tuning.FOULING_SIGMAS * standing.bias)
    return np.asarray(highest + standing.margin(belief, slow=True))


def _check_dead_meter(pipe: Examined, weighings: int) -> None:
    """A meter that is blamed, and has shown nothing since, is not off by a share: it is dead."""
    state, own = pipe.state, pipe.instruments
    after = pipe.fields[pipe.seat(state.since) :]
    drawn = after[:, own.layout.drawn]
    flows = after[:, 0], after[:, 1] - drawn.sum(axis=1), *drawn.T
    new = [each for each in state.belief.episodes if each.cause == "meter_gain" and each.number == state.since]
    blamed = [each.subject for each in new if each.leak_chance < 1 - tuning.SURE or weighings > 2]
    for meter, flow in zip((*own.meters, *own.pipe.offtakes), flows, strict=True):
        if meter and meter.name in blamed and not (np.abs(flow[1:]) > 1e-6 * state.healthy.usual.flow).any():
            pipe.streak.length[Trouble.STUCK, meter.channel] = len(after)
            pipe.sensors.fail(Trouble.STUCK, meter)
            changes.take_back(pipe, state.since)


def _follow_trend(pipe: Examined, old: Belief, now: int) -> None:
    state, scene, shares = pipe.state, pipe.scene(now), pipe.standing.shapes.span_shares
    peak = float(shares @ old.ratchet)
    if state.belief.cleaned and peak - scene.fouling > tuning.NOTABLE_STEP + tuning.FOULING_LEAP * scene.scatter:
        state.trend.note_cleaning(now, peak, scene.fouling)
    state.trend.add(now, scene.fouling, state.belief.error, scene.horizon)
    if scene.patience and len(latest := state.trend.points[1, -3:]) == 3:  # one low estimate may be scatter
        at_most = float(latest.max() + tuning.SCATTER_MARGIN * scene.scatter * (1 + latest.max()))
        if at_most < state.belief.cleanest - 2 * tuning.LEAST_LOSS_CHANGE:
            state.belief = replace(state.belief, cleanest=at_most)
    fouling.report_fouled_baseline(state, pipe.scene(now), pipe.ledger)
    if born := [each for each in state.belief.episodes if each.number == now]:
        if fouling.FOULING in state.alerts and fouling.has_gone(scene):  # it was never fouling
            pipe.ledger.hand_over(fouling.FOULING, born[0].key)
        if abs(scene.fouling - float(shares @ old.fouling)) > tuning.PLAINLY * state.belief.error:
            state.trend.points = state.trend.points[:, -1:]


def _follow_fouling(pipe: Examined, ranking: Ranking, now: int, flowing: float) -> None:
    state, scene = pipe.state, pipe.scene(now)
    fouling.report_fouling(state, scene, ranking, pipe.ledger, pipe.rounding)
    if state.cleaning_check and state.cleaning_recorded and now > state.cleaning_recorded:
        if state.belief.cleaned or fouling.has_gone(scene):
            state.cleaning_check = None
        elif flowing >= min(scene.horizon / tuning.SLOTS, tuning.WINDOWS[2] * state.pace):
            state.cleaning_check = "not confirmed"
