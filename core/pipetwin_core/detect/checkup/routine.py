"""One checkup from start to end: the sensors, any step, what the new blocks teach, the causes, and the alerts."""

import numpy as np

from pipetwin_core.common.arrays import Floats
from pipetwin_core.common.times import SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.checkup import changes, judging, learning
from pipetwin_core.detect.checkup.examined import Examined
from pipetwin_core.detect.forward.layout import BALANCE, REST, Field
from pipetwin_core.detect.forward.signals import expected
from pipetwin_core.detect.infer.steps import Step
from pipetwin_core.detect.learn.bins import Bins, binned, merged
from pipetwin_core.detect.learn.refit import is_learning
from pipetwin_core.detect.report import blindness, episodes, setup
from pipetwin_core.detect.stream.runs import middle
from pipetwin_core.detect.stream.watch import Seen


def check(pipe: Examined, *, stirred: bool) -> int:
    """`stirred` says that the watch has seen a signal move. Returns after how many blocks the next checkup is due."""
    state, count = pipe.state, len(pipe.time)
    changed = learning.note_pace(pipe) | learning.note_duty(pipe)
    pipe.sensors.run(pipe.now)
    seen = pipe.see(afresh=changed or bool((pipe.aim.spoilt[0] != pipe.spoilt).any()))
    step = changes.likeliest_step(pipe, seen) if stirred or state.suspicious else None
    if (since := pipe.sensors.spoilt_since) is not None:
        changes.take_back(pipe, since)
        seen, step = pipe.see(), None
    state.suspicious = step is not None and _may_yet_be_one(pipe, step)
    early = stirred and not state.suspicious
    if step and step.strength >= 1:
        _begin_change(pipe, seen, step)
    elif _is_due(pipe, early=early):
        # The blocks of a step that may be under way are held back for as long as there is room.
        end = step.seat if step and state.suspicious and step.seat > state.read else count
        _take_in(pipe, seen, end, in_passing=not stirred)
    if stirred or state.centre.any():
        _recentre(pipe, seen)
    report(pipe, seen)
    state.checked_at = pipe.now
    return _blocks_until_next(pipe, step)


def report(pipe: Examined, seen: Seen | None) -> None:
    state, own = pipe.state, pipe.instruments
    if state.belief.episodes or state.alerts:
        scene = pipe.scene()
        if seen:
            episodes.count_losses(state, scene, seen, pipe.time, pipe.fields)
        episodes.report_episodes(state, scene, pipe.ledger, lambda: pipe.is_rough)
    if seen:
        pipe.ledger.clear(blindness.FAILED)
        judged = ~np.isnan(seen.signals.value[state.read :, :REST]).all(axis=0)
        state.unjudged = np.where(judged, 0.0, state.unjudged).tolist()
        blindness.check_only_meter(own, state, pipe.time, pipe.fields, pipe.ledger)
        blindness.report_blindness(own, state, pipe.fields, pipe.spoilt, pipe.ledger, pipe.now)


def _may_yet_be_one(pipe: Examined, step: Step) -> bool:
    """A young step that is likely, or is large and urgent."""
    is_urgent = step.large and _soonest(pipe)[int(step.change < 0), step.signal] < tuning.LEAST_BLOCKS
    is_young = len(pipe.time) - step.seat < tuning.WINDOWS[-1]
    return bool(is_young and step.strength < 1 and (step.strength >= tuning.SUSPICIOUS or is_urgent))


def _soonest(pipe: Examined) -> Floats:
    """Upwards and downwards × signals: the blocks for which a step in an unruly loss has to last."""
    return pipe.aim.soonest.reshape(2, -1)


def _begin_change(pipe: Examined, seen: Seen, step: Step) -> None:
    state, onset, after = pipe.state, int(pipe.time[step.seat]), seen.signals.value[step.seat :, BALANCE]
    agree = abs(middle(after[after == after])) < tuning.METERS_APART * pipe.standing.shapes.accuracy[BALANCE]
    if setup.METERS in state.alerts and step.signal == BALANCE and step.change < 0 and agree:
        learning.relearn(pipe, None)  # what was there from the start has been mended, and was no baseline
        pipe.renew_aim()
        return
    if state.change and changes.goes_on(pipe, onset, step):
        state.change.blocks = state.change.weighings = 0
        state.change.idle = changes.circumstances(pipe, seen, step.seat).idle
    else:
        if step.seat > state.read:
            _take_in(pipe, seen, step.seat)
        changes.open_change(pipe, changes.circumstances(pipe, seen, step.seat))
    assert state.change
    state.change.in_balance |= step.signal == BALANCE
    changes.start_bins(pipe, onset)
    _take_in(pipe, seen, len(pipe.time))


def _take_in(pipe: Examined, seen: Seen, end: int, *, in_passing: bool = False) -> None:
    """Learn from the blocks up to `end`, and judge the pipe as it was then. `in_passing` may put that off."""
    state, own, rows, now = pipe.state, pipe.instruments, slice(pipe.state.read, end), int(pipe.time[end - 1])
    horizon, learns = pipe.standing.horizon(now), is_learning(own, state)
    blindness.count_unjudged(state, seen.signals.value[rows], seen.signals.flow[rows], pipe.fields[rows, Field.SECONDS])
    state.read = end
    is_all = not (state.learning.blocks or state.change or state.belief.episodes)
    if learns:
        learning.learn_baseline(pipe, seen, rows)
        seen = pipe.see()
    is_quiet = not (learns or state.change or state.belief.episodes or state.noise.blocks.max() < tuning.NOISE_MEMORY)
    in_passing &= is_quiet and now - state.assessed_at < horizon * tuning.SLOW_LASTS * SECOND
    if not in_passing and (not state.change or state.change.blocks >= tuning.BLOCKS_BEFORE):
        learning.learn_noise(pipe, seen, rows)
    if state.change:
        state.change.blocks += end - rows.start
    if learns and is_all and not is_learning(own, state):  # these blocks are the baseline, and cannot depart from it
        pipe.renew_aim()
        return
    new = binned(seen, pipe.time, pipe.fields, rows, state.noise.spread, horizon / tuning.SLOTS, own.creep)
    bins = Bins(merged(state.bins, new))
    # A stop must not make the pipe forget how it last ran.
    newest = np.array([bins.time[bins.signal == signal].max(initial=0) for signal in range(own.layout.signals)])
    state.bins = bins.table[bins.time > np.maximum(newest[bins.signal], now - horizon * SECOND) - horizon * SECOND]
    if not in_passing:
        judging.judge(pipe, now)
        pipe.renew_aim()


def _recentre(pipe: Examined, seen: Seen) -> None:
    """The watch must not call again and again for what has just been looked at."""
    state, (value, scale, features, _) = pipe.state, (each[-tuning.NEWEST :] for each in seen.signals)
    centre = np.array(
        [middle(each[each == each]) for each in ((value - expected(pipe.aim.coefficients, features)) / scale).T]
    )
    shift = pipe.aim.shift[0]
    is_off = (np.abs(centre) > shift / 2) & (shift > 0) & (state.since <= pipe.time[-tuning.NEWEST :][0])
    state.centre = np.where(is_off, centre, 0)
    pipe.aim = pipe.aim._replace(centre=state.centre[None])


def _is_due(pipe: Examined, *, early: bool) -> bool:
    """`early` says that a signal has moved, and not in a step."""
    state = pipe.state
    sooner = 4 - 2 * pipe.standing.patience if early else 1
    is_over = is_learning(pipe.instruments, state) and pipe.now >= state.learning.due
    return len(pipe.time) - state.read >= _batch(pipe) / sooner or is_over or (early and state.change is not None)


def _batch(pipe: Examined) -> int:
    """How many blocks are taken in at a time."""
    state, own, standing = pipe.state, pipe.instruments, pipe.standing
    most = tuning.FAST_BETWEEN_CHECKUPS if state.pace <= own.block * 1.5 else tuning.MOST_BETWEEN_CHECKUPS
    blocks = max(standing.horizon(pipe.now) / state.pace / 2, standing.horizon_blocks) * (1 - own.stagger / 4)
    if change := state.change:  # often at first, and soon less so if it has come to nothing
        growth = tuning.WEIGHED_AGAIN[not state.belief.episodes and change.weighings >= tuning.FRESH_WEIGHINGS]
        blocks = min(blocks, max(change.blocks * growth, 2))
    elif is_learning(own, state):
        blocks = max(2 * state.learning.blocks, tuning.FIRST_CHECKUP)
        if setup.LOSSES in state.alerts and state.learning.blocks < tuning.NOISE_MEMORY:  # someone may be mending it
            blocks = min(blocks, tuning.WINDOWS[2])
    return max(min(int(blocks), most - tuning.WINDOWS[-1]), 1)


def _blocks_until_next(pipe: Examined, step: Step | None) -> int:
    state, count = pipe.state, len(pipe.time)
    blocks = max(_batch(pipe) - (count - state.read), 1)
    if pipe.awaits_link:
        state.suspicious = True
        return max(int(tuning.LONGEST_LAG / state.pace), 1)
    if step and state.suspicious:
        again = min((count - step.seat) // tuning.LOOKS_AGAIN[not step.large], step.waits / state.pace + 1)
        return int(max(again, _soonest(pipe)[int(step.change < 0), step.signal], 1))
    # No step so far, but a signal lies beyond its floor, and the watch has stopped calling for it.
    beyond = np.array([state.centre, -state.centre]) * tuning.WATCH_SHIFT > pipe.aim.shift
    if (beyond & (_soonest(pipe) < tuning.LEAST_BLOCKS)).any():
        state.suspicious = True
        soon = min((count - (step.seat if step else state.read)) // 2, tuning.WINDOWS[2])
        return min(blocks, max(soon, tuning.LEAST_STEP_BLOCKS))
    if leaks := [each.onset for each in state.belief.episodes if each.key in state.losses and each.cause == "leak"]:
        age = (pipe.now - min(leaks)) / SECOND / state.pace
        return min(blocks, max(int(age / tuning.VOLUME_LAG), tuning.LEAST_BLOCKS))  # so that its volume keeps up
    return blocks
