"""What new blocks teach: the baseline, while there is none, and always the noise and the transients."""

import numpy as np

from pipetwin_core.common.times import SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.checkup.examined import Examined
from pipetwin_core.detect.forward.layout import BALANCE, LOSS, Field
from pipetwin_core.detect.learn import refit
from pipetwin_core.detect.learn.bins import Bins, binned, merged, no_bins
from pipetwin_core.detect.learn.habits import learn_slopes
from pipetwin_core.detect.learn.transients import Transients
from pipetwin_core.detect.report import fouling, setup
from pipetwin_core.detect.saved.state import State
from pipetwin_core.detect.stream.runs import middle
from pipetwin_core.detect.stream.watch import Seen

_KEPT_AT_A_NEW_BASELINE = ("alerts", "longest", "pauses", "silence_ended", "pace", "checked_at")


def note_pace(pipe: Examined) -> bool:
    """Whether the blocks now come at another rate."""
    state, fields = pipe.state, pipe.fields[-9:]
    if pipe.instruments.counters and state.pace:  # at rest a counter's intervals say nothing of the logger
        fields = fields[(np.abs(fields[:, :2]) > pipe.instruments.creep).any(axis=1)]
    pace = middle(fields[:, Field.SECONDS]) if len(fields) > 4 or not state.pace else state.pace
    ratio = tuning.OTHER_PACE ** (4 if pipe.instruments.counters else 1)  # a coarse count's intervals follow the flow
    if 1 / ratio < state.pace / pace < ratio:
        return False
    if state.pace:
        state.noise.forget_pace()
        state.transients = Transients.unknown(pipe.instruments.layout.signals)
        state.longest = state.longest * min(state.pace / pace, 1e3)
    state.pace = pace
    return True


def note_duty(pipe: Examined) -> bool:
    """Whether a young baseline proves to have seen only a trickle. If so, it begins again from the kept blocks."""
    state, old = pipe.state, pipe.state.learning
    if state.healthy.knows_balance or state.healthy.knows_loss or state.belief.episodes or not old.blocks:
        return False
    flow = np.fmin(*np.abs(pipe.fields[state.read :, :2].T))
    if (flow > tuning.OTHER_DUTY * state.healthy.usual.flow).sum() < tuning.LEAST_STEP_BLOCKS:
        return False
    relearn(pipe, old.until)
    state.learning.start, state.learning.chosen, state.learning.due, state.read = old.start, old.chosen, old.due, 0
    return True


def relearn(pipe: Examined, until: int | None) -> None:
    """Forget the baseline and learn from the next reading on. What is known of the sensors' habits stays."""
    state, fresh = pipe.state, State.new(pipe.instruments)
    fresh.trend.cleanings, fresh.read = state.trend.cleanings, len(pipe.time)
    fresh.learning.until, fresh.learning.chosen = until, until is not None
    for name in State.__struct_fields__:
        if name not in _KEPT_AT_A_NEW_BASELINE:
            setattr(state, name, getattr(fresh, name))
    for key in (setup.METERS, setup.LOSSES, fouling.FOULING):
        pipe.ledger.clear(key)


def learn_baseline(pipe: Examined, seen: Seen, rows: slice) -> None:
    state, own, so_far = pipe.state, pipe.instruments, pipe.state.learning
    is_sound = not state.belief.episodes and not (state.change and state.change.blocks < tuning.BLOCKS_BEFORE)
    if so_far.blocks == rows.start and is_sound and not state.change and not state.healthy.knows_balance:
        # Every block is still at hand, so all are weighed anew by what is now known of the noise and the transients.
        rows, so_far.bins, so_far.watched, so_far.blocks = slice(0, rows.stop), no_bins(own.layout), [0.0, 0.0], 0
    so_far.blocks += rows.stop - rows.start
    if is_sound:
        _add_to_baseline(pipe, seen, _since_mended(pipe, seen, rows))
    learn_slopes(state, Bins(so_far.bins))
    frozen = np.repeat([state.healthy.knows_balance, state.healthy.knows_loss], [1, own.layout.signals - 1])
    wander, now = state.noise.wander, int(pipe.time[rows.stop - 1])
    refit.Refit(own, state, pipe.streak.moves, pipe.ledger, now, pipe.rounding).run(pipe.standing.horizon(now))
    state.noise.wander = np.where(frozen, wander, state.noise.wander)


def _since_mended(pipe: Examined, seen: Seen, rows: slice) -> slice:
    """If pressures that did not fit the configuration have been put right, only the newest blocks count."""
    if setup.LOSSES not in pipe.state.alerts:
        return rows
    state, layout, features = pipe.state, pipe.instruments.layout, seen.signals.features[rows]
    losses = seen.signals.value[rows, LOSS], features[:, layout.loss].sum(axis=1), features @ state.healthy.table[LOSS]
    jumps = np.abs(np.diff(seen.signals.value[:, LOSS][~np.isnan(seen.signals.value[:, LOSS])]))
    has_jumped = (jumps > tuning.MENDED / 2 * state.healthy.design.sum()).any()  # a fixed loss fits some flow by chance
    if not has_jumped or not refit.was_mended(*losses):
        return rows
    refit.forget_loss(state)
    pipe.ledger.clear(setup.LOSSES)
    state.bins = no_bins(layout)
    state.learning.blocks += 1  # so that the blocks at hand are no longer taken for the whole baseline
    return slice(max(rows.stop - tuning.LEAST_BLOCKS, rows.start), rows.stop)


def _add_to_baseline(pipe: Examined, seen: Seen, rows: slice) -> None:
    state, own, fields = pipe.state, pipe.instruments, pipe.fields[rows].astype(float)
    inlet, outlet, loss = fields[:, Field.FLOW_IN], fields[:, Field.FLOW_OUT], fields[:, own.layout.lost.stop - 1]
    present = ~np.isnan([inlet + outlet, np.fmax(inlet, outlet) + loss])
    seats = np.arange(len(fields))  # a sensor that is only slower than the rest is not missing
    present = seats - np.maximum.accumulate(np.where(present, seats, -tuning.WINDOWS[2]), axis=1) < tuning.WINDOWS[2]
    state.learning.watched = (state.learning.watched + present @ fields[:, Field.SECONDS]).tolist()
    length, age = refit.length(state), (pipe.now - (state.learning.start or 0)) / SECOND
    slot = length / tuning.SLOTS * max(age / length // 2, 1)
    new = binned(seen, pipe.time, pipe.fields, rows, state.noise.spread, slot, own.creep)
    state.learning.bins = merged(state.learning.bins, new)[-tuning.MOST_BINS :]


def learn_noise(pipe: Examined, seen: Seen, rows: slice) -> None:
    state, own = pipe.state, pipe.instruments
    known = slice(max(rows.start - tuning.KEPT_BLOCKS, min(pipe.seat(state.since), rows.start)), rows.stop)
    residual, restless = seen.residual[known].copy(), seen.restless[known]
    at_rest = np.abs(seen.signals.flow[known]) < 2 * tuning.TRICKLE
    residual[at_rest, BALANCE] = np.nan  # the meters are far quieter then
    new = slice(max(rows.start - 1 - known.start, 0), None)
    state.noise.learn_white(residual[new], restless[new])
    state.noise.learn_slow(residual, restless, rows.stop - rows.start)
    accuracy, usual = pipe.standing.shapes.accuracy, state.healthy.usual
    values = pipe.fields[rows, : Field.TEMPERATURE] / np.repeat([accuracy[BALANCE], usual.loss_error], 2)
    if own.cell:
        values[:, Field.PRESSURE_IN :] = pipe.fields[rows, own.layout.lost][:, -1:] / usual.loss_error
    values[~(np.abs(seen.signals.flow[rows]) > tuning.LOW_FLOW), : Field.PRESSURE_IN] = np.nan  # a meter may cut off
    state.noise.learn_straight(values)
    state.transients.learn(own, usual, accuracy, state.pace, seen, rows, state.noise.spread)
    if finding := setup.late_outlet(own, state.outlet_lag, state.pace, standing=setup.CLOCK in state.alerts):
        pipe.ledger.report(finding)
    else:
        pipe.ledger.clear(setup.CLOCK)
