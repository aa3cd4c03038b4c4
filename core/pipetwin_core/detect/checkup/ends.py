"""What the two ends did at a step, and so whether it may be no more than one end's link being down.

A link can freeze at any point of a change of duty, or on a spike. The old values then make a step that looks like any
fault. Such a step is believed once it has outlasted a lost link, unless the ends show sooner that it is real.
"""

import numpy as np

from pipetwin_core.common.arrays import Floats
from pipetwin_core.common.times import SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.checkup.examined import Examined
from pipetwin_core.detect.forward.layout import BALANCE, Field
from pipetwin_core.detect.infer.outages import as_sent, bends
from pipetwin_core.detect.infer.steps import Step
from pipetwin_core.detect.stream.runs import middle, reach
from pipetwin_core.detect.stream.watch import Seen


class Ends:
    """Its tables are blocks × (flow, pressure) × (inlet, outlet), as shares of the usual flow and loss."""

    def __init__(self, pipe: Examined, seen: Seen, step: Step) -> None:
        self._pipe, self._step = pipe, step
        own, usual = pipe.instruments, pipe.state.healthy.usual
        sizes = np.array([[usual.flow], [usual.loss]])
        self._values = as_sent(own, pipe.fields).reshape(-1, 2, 2) / sizes
        self._accuracy = np.array([[pipe.standing.shapes.accuracy[BALANCE]], [usual.loss_error]]) / sizes
        self._lag = int((own.shortest_step + tuning.LONGEST_LAG) * SECOND)
        before, after = np.split(self._values, [step.seat])
        self.moved = np.abs(_levels(after) - _levels(before[-tuning.LEAST_STEP_BLOCKS :]))

        share = seen.residual[:, step.signal] / step.change
        share[seen.restless[:, step.signal] > step.change**2] = np.nan
        shown = step.seat + np.flatnonzero(share[step.seat :] > tuning.HOLDS)
        # The step's own date may be early, and one block is chance.
        first, last = (max(shown[0], shown[1] - 1), shown[-1]) if len(shown) > 1 else (step.seat, len(pipe.time) - 1)
        self._shown = slice(first, last + 1)
        self._last_sound = int(np.flatnonzero(share[: self._shown.start] < tuning.EXPLAINS).max(initial=0))

    @property
    def both_moved(self) -> bool:
        return bool((self.moved > self._accuracy).any(axis=0).all())

    def link_may_be_down(self) -> float:
        """Seconds from the step's date for which it may. Only the time in which the step has shown counts."""
        pipe, seconds = self._pipe, self._pipe.fields[:, Field.SECONDS]
        is_soon = self._shown.stop - self._shown.start < 2 * tuning.LEAST_STEP_BLOCKS  # to tell by a straight line
        is_unclear = is_soon and (pipe.is_rough or pipe.state.noise.may_be_compressed)
        stands = is_unclear or pipe.awaits_link or any(map(self._stands, pipe.followed))
        if not stands or pipe.sensors.shows_error_word:
            return 0.0
        if (pipe.is_rough and self._is_like_a_burst()) or self._both_follow():
            return 0.0
        return tuning.LONGEST_OUTAGE + float(seconds[self._step.seat :].sum() - seconds[self._shown].sum())

    def _stands(self, end: int) -> bool:
        """Whether that end lies on a straight line, as no live one does, or has gone missing."""
        pipe, is_missing = self._pipe, np.isnan(self._values[:, :, end]).all(axis=1)
        if is_missing[: self._shown.start].mean() > tuning.EXPLAINS:  # it is slower than the rest, or faulty
            return False
        bent = bends(pipe.instruments, pipe.standing.shapes, pipe.time, pipe.fields, end)
        is_spike = is_missing & ~np.roll(is_missing, 1) & ~np.roll(is_missing, -1)  # a longer gap counts as straight
        bent[is_spike | np.roll(is_spike, 1) | np.roll(is_spike, 2)] = np.inf
        is_straight = (bent[self._shown] <= tuning.LEAST_WHITE).mean() > tuning.EXPLAINS
        return bool(is_straight or is_missing[-tuning.LEAST_STEP_BLOCKS :].all())

    def _is_like_a_burst(self) -> bool:
        """A hole draws more in, and raises neither the outflow nor any pressure. No change of duty does all that."""
        pipe, step, own, usual = self._pipe, self._step, self._pipe.instruments, self._pipe.state.healthy.usual
        size = step.change * pipe.standing.shapes.accuracy[step.signal]
        share = size / usual.flow if step.signal == BALANCE else -size / (2 * usual.loss) * (own.inlet_weight == 1)
        # A slight one may be a value that froze on its noise, and a few slow readings show only a large one.
        if share <= (tuning.SURGE if pipe.state.pace > tuning.FITTED_PACE else tuning.COARSEST[0]):
            return False
        values = self._values.copy()
        values[:, 0, 0] = pipe.fields[:, own.layout.drawn].sum(axis=1) / usual.flow - values[:, 0, 0]
        sound, first = self._last_sound, self._shown.start
        start = max(min(pipe.seat(int(pipe.time[sound]) - self._lag), sound + 1 - tuning.LEAST_STEP_BLOCKS), 0)
        risen = _levels(values[first : first + tuning.LEAST_STEP_BLOCKS]) - values[start:first]
        return not (risen > np.array([[tuning.COARSEST[0]], [tuning.SURGE]])).any()

    def _both_follow(self) -> bool:
        """Whether the step has outlived a change of duty that both ends reported."""
        pipe, first = self._pipe, self._shown.start
        start, end = pipe.seat(int(pipe.time[first]) + self._lag), len(pipe.time) - (len(pipe.time) - first) // 3
        moves = np.reshape([reach(each) for each in self._values[start:end].reshape(-1, 4).T], (2, 2))
        return bool((moves > tuning.SURGE).any(axis=0).all())


def _levels(values: Floats) -> Floats:
    return np.reshape([middle(each[each == each]) for each in values.reshape(-1, 4).T], (2, 2))
