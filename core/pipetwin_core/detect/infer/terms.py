"""The unknowns of one weighing, and the accounts that can be given of what already stands."""

from itertools import product
from typing import NamedTuple

import numpy as np

from pipetwin_core.common.arrays import Floats
from pipetwin_core.common.times import DAY, SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.causes import all_causes
from pipetwin_core.detect.causes._base import Wall
from pipetwin_core.detect.forward.layout import BALANCE, FIRST_TAP, LOSS, REST, Feature
from pipetwin_core.detect.infer.belief import Episode, Scene
from pipetwin_core.detect.infer.weigh import Accounts
from pipetwin_core.detect.learn.baseline import balance_terms
from pipetwin_core.detect.learn.bins import Bins
from pipetwin_core.detect.stream.runs import average, weighted_quantile


class Account(NamedTuple):
    wall: Wall
    ended: Episode | None
    odd_rest: bool


def is_free(episode: Episode, scene: Scene) -> bool:
    """Whether its size may move without a step. If not, what grows on top of it is a new fault, and is seen as one."""
    return not episode.sudden or all_causes()[episode.cause].grows(scene)


class Terms:
    """`values` are the bins less all that is fixed. The named slices pick terms."""

    def __init__(self, scene: Scene, bins: Bins) -> None:
        self._scene, self._parts, self._count = scene, [], 0  # type: ignore[var-annotated]
        belief, change, shapes, usual = scene.belief, scene.change, scene.shapes, scene.healthy.usual
        if change:
            self.drift, doubts = belief.drift.copy(), belief.doubts
            self.drift[:, Feature.ONE] += change.level * tuning.BEFORE_WEIGHT / (1 + change.blocks / tuning.WINDOWS[2])
        else:
            self.drift = belief.held
            doubts = np.concatenate([scene.healthy.doubts, _ageing(scene), _uneven(scene, bins)])
        # Where the loss follows no model, its shape would only be fitted to the scatter. Then its level is all that
        # counts.
        self.doubts = self._add(
            doubts, 0.0, 1 - scene.patience * (doubts[:, LOSS].any(axis=1) & ~doubts[:, BALANCE].any(axis=1))
        )
        self.side = self._add((shapes.roughening - shapes.narrowing).sum(axis=0)[None], 0.0, 0.0)
        self.recalibrated = self._add(
            change.recalibrated if change and change.recalibrated.size else doubts[:0], 0.0, 1.0
        )
        self.fouling = self._add(shapes.fouling, 0.0, 0.0)
        effects = np.array([episode.effect for episode in belief.episodes]).reshape(-1, *doubts.shape[1:])
        free = np.array([is_free(episode, scene) for episode in belief.episodes], dtype=float)
        rates = np.array(
            [each.rate / each.size * scene.horizon if each.size else 0.0 for each in belief.episodes]
        ).clip(-1, 1)
        unsure = np.abs(rates) + free * (tuning.SETTLED_SIZE if change else tuning.GROWTH_IN_HORIZON)
        # A step is reckoned from its onset, when all was as before, and a slow change from now.
        moment = change.onset if change else scene.now
        self.elapsed = (scene.now - moment) / SECOND / scene.horizon
        ahead = min(max((moment - belief.time) / SECOND / scene.horizon, 0), 1) if change else 0.0
        self.episodes = self._add(
            effects, 1 + rates * ahead, unsure * ahead if change else np.where(free, 1.0, tuning.SETTLED_SIZE)
        )
        self.rest = self._add(shapes.rest[None], 0.0, 0.0)
        # What moves has a second term, which is nothing at that moment and goes with each bin's time.
        growth = scene.rate * scene.horizon
        self.aged = self._add(
            shapes.fouling,
            growth,
            abs(growth)
            + tuning.FASTEST_FOULING / 4 * scene.horizon * SECOND / DAY
            + scene.unruly * scene.patience * (change is not None),
        )
        self.aged_episodes = self._add(effects, rates * (change is not None), unsure)

        self.tables, self._mean, self._spread = (np.concatenate(each) for each in zip(*self._parts, strict=True))
        self.age = (bins.time - moment) / (scene.horizon * SECOND)
        predicted = bins.predict(np.concatenate([self.tables, (scene.healthy.table + self.drift)[None]]))
        self.columns, self.values = predicted[:, :-1], bins.value - predicted[:, -1]
        self.moved = (
            self.values - self.columns[:, self.fouling] @ belief.fouling - self.columns[:, self.episodes].sum(axis=1)
        )
        self.columns[:, self.aged.start :] *= self.age[:, None]
        loss, rest = bins.signal == LOSS, bins.signal == REST
        healthy = self.columns[loss, self.fouling].sum(axis=1)
        self.seen = (
            weighted_quantile(self.moved[loss] / healthy, np.abs(healthy) * bins.count[loss]) if loss.any() else 0.0
        )
        self.astray = np.where(loss, self.moved - self.seen * self.columns[:, self.fouling].sum(axis=1), 0)
        self.rest_moved = average(self.moved[rest], bins.count[rest]) / usual.loss if rest.any() else 0.0
        if not change:  # what is not yet accounted for may have come at any pace
            unsettled = abs(self.seen + scene.fouling - float(shapes.span_shares @ belief.anchor))
            self._spread[self.aged] += unsettled * (1 - scene.patience)
        walls = (
            [wall for cause in all_causes().values() for wall in cause.walls(scene, self.seen)] if loss.any() else []
        )
        walls = walls or [Wall("", belief.fouling, 0.0 if change else belief.error, 0.0)]
        self.accounts = [
            Account(*each) for each in product(walls, [None, *belief.episodes], (False, True)[: 1 + bool(rest.any())])
        ]

    def _add(self, tables: Floats, mean: Floats | float, spread: Floats | float) -> slice:
        each = np.ones(len(tables))
        self._parts.append((tables, mean * each, spread * each))
        self._count += len(tables)
        return slice(self._count - len(tables), self._count)

    def priors(self) -> Accounts:
        scene = self._scene
        mean, spread = (each[None].repeat(len(self.accounts), axis=0) for each in (self._mean, self._spread))
        lean = 0 * mean
        for row, (wall, ended, odd_rest) in enumerate(self.accounts):
            mean[row, self.fouling], spread[row, self.fouling] = wall.mean, wall.spread
            lean[row, self.fouling] = wall.lean * scene.shapes.span_shares
            # Fouling may be roughness or a deposit. Before a step, what there was of each is in the doubts.
            unknown = (
                abs(self.seen) * bool(wall.title)
                if scene.change
                else max(abs(scene.fouling), abs(scene.fouling + self.seen))
            )
            spread[row, self.side] = tuning.EITHER_MECHANISM * unknown * (1 - scene.patience)
            spread[row, self.rest] = odd_rest * (0.1 + abs(self.rest_moved))
            if ended:
                at = next(number for number, each in enumerate(scene.belief.episodes) if each is ended)
                unsure = (
                    min(np.hypot(ended.error / ended.size, tuning.MODEL_ERROR), tuning.MOST_UNSURE)
                    if ended.size and scene.change
                    else 0.0
                )
                mean[row, self.episodes.start + at], spread[row, self.episodes.start + at] = 0.0, unsure
                mean[row, self.aged_episodes.start + at] = spread[row, self.aged_episodes.start + at] = 0.0
        return Accounts(mean, spread, lean)


def _ageing(scene: Scene) -> Floats:
    """How far sound instruments may have moved since the baseline."""
    shapes, usual = scene.shapes, scene.healthy.usual
    balance = (
        balance_terms(shapes)[:3]
        * (np.array([1, tuning.ZERO_AGEING, tuning.ZERO_AGEING]) * shapes.accuracy[BALANCE] / usual.flow)[:, None, None]
    )
    zero = usual.loss_error / usual.loss * tuning.PRESSURE_AGEING
    zeros = [shapes.zero(point) * zero for point in range(shapes.layout.spans + (shapes.layout.spans > 1))]
    return tuning.AGEING * np.array([*balance[: 3 * scene.instruments.two_meters], *zeros])


def _uneven(scene: Scene, bins: Bins) -> Floats:
    """On a line that is never steady, each tap may be off in all its bins together. That is no fault of one span."""
    layout = scene.instruments.layout
    tables, taps = np.zeros((layout.spans - 1, *layout.blank().shape)), np.arange(FIRST_TAP, layout.signals)
    if len(taps):
        tables[taps - FIRST_TAP, taps, Feature.ONE] = (bins.bias(layout.signals) * scene.shapes.accuracy)[taps]
    return tables
