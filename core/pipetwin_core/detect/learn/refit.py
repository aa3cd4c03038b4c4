"""The time of the baseline: refit the healthy pipe to all that it has shown, and freeze it once there is enough."""

import math
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from pipetwin_core.common.arrays import Floats, Integers
from pipetwin_core.common.times import SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import BALANCE, LOSS
from pipetwin_core.detect.learn import baseline
from pipetwin_core.detect.learn.bins import Bins, no_bins
from pipetwin_core.detect.report import setup
from pipetwin_core.detect.report.ledger import Finding, Ledger
from pipetwin_core.detect.report.sensors import counts_up
from pipetwin_core.detect.report.wall import Wall
from pipetwin_core.detect.saved.state import State
from pipetwin_core.detect.standing import Standing
from pipetwin_core.model.findings import Baseline


def is_learning(instruments: Instruments, state: State) -> bool:
    return not state.healthy.knows_loss or (instruments.two_meters and not state.healthy.knows_balance)


def length(state: State) -> float:
    """Of the baseline, in seconds."""
    return max(((state.learning.until or 0) - (state.learning.start or 0)) / SECOND, 1e-6)


def forget_loss(state: State, before: float = math.inf) -> None:
    """What the loss showed until then is no baseline."""
    bins = Bins(state.learning.bins)
    state.learning.bins = bins.table[(bins.signal == BALANCE) | (bins.time > before)]
    state.learning.watched[LOSS] = float(bins.seconds[(bins.signal == LOSS) & (bins.time > before)].sum())


class Refit:
    """Of the baseline, to its bins so far."""

    def __init__(
        self,
        instruments: Instruments,
        state: State,
        moves: Integers,
        ledger: Ledger,
        now: int,
        rounding: Callable[[int], float],
    ) -> None:
        self._rounding = rounding
        self._own, self._state, self._moves, self._ledger, self._now = instruments, state, moves, ledger, now
        self._missing = 0.0  # seconds, at least, until the baseline can be complete

    def run(self, horizon: float) -> None:
        own, state, bins = self._own, self._state, Bins(self._state.learning.bins)
        faulty = bool(state.belief.episodes)
        if not state.healthy.knows_loss and not faulty:
            state.healthy = baseline.usual_duty(own, state.healthy, bins)
        moving = np.abs(bins.flow) > tuning.TRICKLE * state.healthy.usual.flow
        if own.two_meters and not state.healthy.knows_balance:
            self._balance(bins.take(bins.signal == BALANCE), bins.take((bins.signal == BALANCE) & moving), horizon)
        if not state.healthy.knows_loss:
            self._loss(bins.take(bins.signal != BALANCE), bins.take(bins.signal == LOSS), horizon)
        if not is_learning(own, state):
            state.learning.bins = no_bins(own.layout)
        if not faulty and not state.change:
            state.belief = replace(
                state.belief, doubts=state.healthy.doubts, drift=0 * state.belief.drift, time=self._now
            )
        until = state.learning.until or 0
        state.learning.due = (
            until
            if self._now < until
            else self._now + int(max(self._missing, length(state) * tuning.BASELINE_TRIES) * SECOND)
        )

    def _is_complete(self, signal: int, moving: Bins) -> bool:
        """A baseline counts only time with usable readings, unless the user chose its end or a fault cuts it short."""
        state, learning = self._state, self._state.learning
        usable = min(learning.watched[signal], (1 + tuning.REST_CREDIT) * float(moving.seconds.sum()))
        wanted = (
            0.0
            if state.belief.episodes
            else length(state) * (tuning.CHOSEN_FILLED if learning.chosen else tuning.BASELINE_FILLED)
        )
        self._missing = max(self._missing, wanted - usable)
        enough = moving.count.sum() >= (1 if state.belief.episodes else 2) * tuning.LEAST_BLOCKS
        return bool(self._now >= (learning.until or 0) and usable >= wanted and enough)

    def _report(self, finding: Finding, key: str, *, last: bool) -> None:
        finding = counts_up(self._own, self._moves) or finding
        self._ledger.report(finding._replace(began_at=self._state.learning.start), key, refresh=last)

    def _balance(self, bins: Bins, moving: Bins, horizon: float) -> None:
        state, complete = self._state, self._is_complete(BALANCE, moving)
        if bins.count.sum() < tuning.LEAST_BLOCKS:
            return
        state.healthy = replace(
            baseline.fit_balance(self._own, state.healthy, bins, state.noise, horizon * tuning.SLOW_LASTS),
            fits_balance=True,
            knows_balance=complete,
        )
        if (
            moving.count.sum() >= tuning.LEAST_BLOCKS
            and moving.seconds.sum() >= min(2 * self._own.ringing, length(state) / 2)
            and not state.learning.gap_accepted
        ):
            if finding := setup.meters_apart(
                self._own,
                moving,
                state.noise,
                lambda: self._rounding(BALANCE),
                standing=setup.METERS in self._ledger.open,
            ):
                self._report(finding, setup.METERS, last=complete)
            else:
                self._ledger.clear(setup.METERS)

    def _loss(self, bins: Bins, moving: Bins, horizon: float) -> None:
        own, state, complete = self._own, self._state, self._is_complete(LOSS, moving)
        if moving.count.sum() < tuning.LEAST_BLOCKS:
            return
        found = baseline.fit_loss(own, state.healthy, bins, state.noise, horizon * tuning.SLOW_LASTS)
        # A few blocks of a line that never settles may pass for calm. Its latest ones show how far off those can be.
        standing = Standing(own, state)
        bias = standing.bias[LOSS] * standing.shapes.accuracy[LOSS]
        found = found._replace(offset_error=max(found.offset_error, float(bias)))
        check = setup.LossCheck(own, found, state.noise.wander, lambda: self._rounding(LOSS))
        state.healthy = replace(found.healthy, fits_loss=check.usable, knows_loss=complete and check.usable)
        # The first few readings may be of a start-up, which a counter's intervals hide. A wrong meter has its own
        # alert.
        settled = moving.seconds.sum() >= min(length(state) * tuning.START_UP[0], tuning.START_UP[1]) or not (
            own.counters or 1 / tuning.FAR_OFF < found.loss / check.design < tuning.FAR_OFF
        )
        is_sure = found.offset_error < tuning.PLAIN_OFFSET * max(abs(found.loss), check.design)
        # Without calm blocks, the transients have to be learned first.
        is_shown = (
            moving.count[moving.is_calm].sum() >= 2 * tuning.LEAST_BLOCKS or moving.count.sum() >= tuning.KEPT_BLOCKS
        )
        if complete or (settled and is_sure and is_shown):
            finding = check.finding()
            if finding and setup.METERS not in self._ledger.open:
                self._report(finding, setup.LOSSES, last=complete)
            elif complete:
                self._ledger.clear(setup.LOSSES)
        if complete and not check.usable:  # it may be put right, so the learning starts over
            forget_loss(state)
        elif complete:
            self._freeze(check)

    def _freeze(self, check: setup.LossCheck) -> None:
        state, usual = self._state, self._state.healthy.usual
        on_time = self._now < (state.learning.until or 0) + length(state) * tuning.BASELINE_TRIES * SECOND
        state.baseline = Baseline(
            start=state.learning.start or 0,
            end=(state.learning.until or 0) if on_time else self._now,
            flow=usual.flow,
            temperature=usual.temperature if math.isfinite(usual.temperature) else None,
            loss=usual.loss,
            roughness=Wall(self._own, usual).roughness(0.0) if check.plausible else None,
            pressure_offset=check.offset,
            above_design=usual.loss / check.design - 1,
        )
        state.belief = replace(
            state.belief, measured=self._now, error=tuning.LEAST_WANDER * self._own.loss_accuracy(usual)
        )


def was_mended(loss: Floats, design: Floats, expected: Floats) -> bool:
    """Whether the newest blocks fit the configuration, while the ones before them were far from it."""
    newest = np.flatnonzero(loss == loss)[-tuning.LEAST_BLOCKS :]
    fits = np.abs(np.log(loss[newest] / design[newest])) < tuning.MENDED
    return bool(
        len(newest) == tuning.LEAST_BLOCKS
        and fits.all()
        and (np.abs(expected[newest] / loss[newest] - 1) > tuning.MENDED).all()
    )
