"""What follows from a pipe's state, and is not saved."""

import math
from datetime import tzinfo
from functools import cached_property

import numpy as np

from pipetwin_core.common.arrays import Booleans, Floats
from pipetwin_core.common.times import SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.causes import all_causes
from pipetwin_core.detect.forward.healthy import Shapes
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import BALANCE, LOSS, REST
from pipetwin_core.detect.infer.belief import Belief, Scene, patience
from pipetwin_core.detect.infer.steps import floors
from pipetwin_core.detect.learn.bins import Bins
from pipetwin_core.detect.saved.state import State
from pipetwin_core.detect.stream.watch import Aim


class Standing:
    """It holds for as long as the healthy pipe stays the same."""

    def __init__(self, instruments: Instruments, state: State) -> None:
        self._own, self._state, self.healthy = instruments, state, state.healthy
        self.shapes = Shapes(instruments, state.healthy)

    @property
    def unruly(self) -> float:
        """The share by which the loss strays from any model of a pipe, beyond what sound instruments do."""
        beyond = max(self._state.noise.spread[LOSS] - 1, 0) * self._own.loss_accuracy(self.healthy.usual)
        return max(beyond, self.scatter) if self.healthy.knows_loss else 0.0

    @property
    def bias(self) -> Floats:
        return Bins(self._state.bins).bias(self._own.layout.signals)

    @property
    def unsettled(self) -> float:
        """The share by which the loss may be off in all its bins together, on a line that is never steady."""
        return float(self.bias[LOSS] * self._own.loss_accuracy(self.healthy.usual))

    @property
    def patience(self) -> float:
        return patience(self.unruly)

    @property
    def horizon_blocks(self) -> float:
        return tuning.HORIZON_BLOCKS + self.patience * (tuning.UNRULY_HORIZON_BLOCKS - tuning.HORIZON_BLOCKS)

    def horizon(self, now: int) -> float:
        """Seconds of readings that make up the present."""
        age = max((now - (self._state.learning.start or now)) / SECOND, self._own.pipe.baseline)
        return max(
            min(age * tuning.HORIZON_SHARE, tuning.LONGEST_HORIZON),
            self.horizon_blocks * self._state.pace,
            tuning.HORIZON_RINGS * self._own.ringing,
        )

    @property
    def scatter(self) -> float:
        """The share by which the friction moves from week to week, beyond what sound instruments do."""
        wander = max(self._state.noise.wander[LOSS] ** 2 - 1, 0) / 2 * self._own.loss_accuracy(self.healthy.usual) ** 2
        return math.sqrt(max(wander, self._state.trend.falls))

    def scene(self, belief: Belief, now: int, zone: tzinfo) -> Scene:
        state = self._state
        began = state.change.onset if state.change else now
        recorded = (
            state.cleaning_recorded is not None and abs(began - state.cleaning_recorded) < tuning.SAME_CLEANING * SECOND
        )
        return Scene(
            self._own,
            self.healthy,
            self.shapes,
            belief,
            state.change,
            now,
            zone,
            self.horizon(now),
            self.scatter,
            self.unruly,
            state.trend.rate,
            recorded,
        )

    @cached_property
    def evidence(self) -> Booleans:
        """The signals whose healthy values are known."""
        found = np.full(self._own.layout.signals, self.healthy.fits_loss)
        found[BALANCE], found[REST] = self.healthy.fits_balance, self.healthy.fits_loss and self.healthy.rest_is_level
        return found

    @cached_property
    def floors(self) -> Floats:
        found = floors(self._own, self.healthy, self.shapes)
        found[REST] = max(found[REST], tuning.REST_FALL * self._own.static / self.shapes.accuracy[REST])
        return found

    def margin(self, belief: Belief, *, slow: bool = False) -> Floats:
        """What the standing faults add to each floor, as they follow the duty only roughly."""
        found, usual = np.zeros(self._own.layout.signals), self.healthy.usual
        for episode in belief.episodes:
            effect = np.abs(episode.effect @ self.shapes.usual_features)
            effect[LOSS:] = effect[LOSS:] / 2 + 2 * effect[BALANCE] / usual.flow * usual.loss
            if slow and episode.cause == "leak" and self._own.cell:
                effect *= tuning.UNKNOWN_PRESSURE
            found += tuning.FAULT_MARGIN * effect / self.shapes.accuracy
        return found

    def watched_floors(self) -> Floats:
        """Infinite for a signal in which no step is looked for."""
        watched = self.evidence.copy()
        watched[LOSS:] &= self.healthy.knows_loss
        # At rest, only a line that drains can be named; see causes/leak.py.
        watched[REST] &= not self._own.two_meters and self._own.static > 0 and not self._state.belief.odd_rest
        watched[REST] &= not self._state.change and not any(each.drained for each in self._state.belief.episodes)
        return np.where(watched, self.floors + self.margin(self._state.belief), np.inf)

    def friction(self) -> Floats:
        """A table: all that is part of the friction rise, but for the fouling."""
        episodes = self._state.belief.episodes
        own = [
            each.effect
            for each in episodes
            if all_causes()[each.cause].is_friction or (each.cause == "leak" and not self._own.two_meters)
        ]
        return sum(own, self._own.layout.blank())

    def aim(self, spoilt: Floats) -> Aim:
        state, shapes, belief = self._state, self.shapes, self._state.belief
        expected = belief.expected(self.healthy, shapes)
        rise = float(shapes.span_shares @ belief.fouling) + (
            shapes.loss_share(self.friction()) if belief.episodes else 0
        )
        floor, white = self.watched_floors(), state.noise.spread
        slow = tuning.WINSOR * np.sqrt(state.noise.slow_variances()[1])
        shift = np.where(floor < np.inf, np.maximum(np.maximum(tuning.WATCH_SHIFT * floor, slow), white / 2), 0)
        response = state.transients.response(
            self._own, self.healthy.usual, shapes.accuracy, state.pace or self._own.block
        )
        # A step in an unruly loss has to last, unless it may be a burst. See checkup/waiting.py.
        soonest = np.zeros((2, len(shift)))
        soonest[: 2 - (self._own.inlet_weight == 1), LOSS:] = self.patience * tuning.UNRULY_STEP_BLOCKS * tuning.MOSTLY
        return Aim(
            shapes.gauge(
                expected,
                rise,
                np.hypot(state.noise.white, state.noise.wander),
                leaks=any(each.cause == "leak" for each in belief.episodes),
                wary=self.patience == 1,
            ),
            response,
            expected[None],
            white[None],
            state.centre[None],
            shift[None],
            soonest.reshape(1, -1),
            spoilt[None],
        )

    def yardstick(self) -> Floats:
        """Three rows of features: the healthy balance, the healthy friction, and the rest of the loss."""
        healthy, found = self.healthy, np.zeros((3, self._own.layout.features))
        if healthy.knows_balance:
            found[0] = healthy.table[BALANCE]
        if healthy.knows_loss:
            found[1] = self.shapes.narrowing[:, LOSS].sum(axis=0)
            faults = sum((each.effect for each in self._state.belief.episodes), healthy.table - self.friction())
            found[2] = faults[LOSS] - found[1]
        return found
