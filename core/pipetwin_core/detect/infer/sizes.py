"""One more fit, under the chosen outcome alone, gives the size of the fouling and of each fault."""

import numpy as np
from msgspec.structs import replace

from pipetwin_core.common.arrays import Floats
from pipetwin_core.detect import tuning
from pipetwin_core.detect.causes import fouling
from pipetwin_core.detect.forward.layout import LOSS, weighted
from pipetwin_core.detect.infer.belief import Belief, Episode, Scene
from pipetwin_core.detect.infer.choose import Outcome
from pipetwin_core.detect.infer.fit import doubts_of, fit
from pipetwin_core.detect.infer.ranking import Ranking
from pipetwin_core.detect.infer.terms import is_free
from pipetwin_core.detect.learn.bins import Bins

# A new fault's three terms come last: itself at its mean place, the doubt about that place, and its growth.
_SIZE, _ASIDE, _GROWTH = -3, -2, -1


class Sizes:
    def __init__(self, scene: Scene, bins: Bins, ranking: Ranking, error: Floats, outcome: Outcome) -> None:
        self._scene, self._bins, self._ranking, self._ended = scene, bins, ranking, outcome.ended
        self._terms = terms = ranking.terms
        chosen = ranking.suspect(outcome.choice)
        self._cause, self._suspect = chosen[0], chosen[1]
        start, end = ranking.edges[outcome.choice : outcome.choice + 2]
        rows = np.array([account.ended is outcome.ended for account in terms.accounts])
        chances = (ranking.chances[:, start:end] + 1e-300) * rows[:, None]
        row, self._places = int(chances.sum(axis=1).argmax()), chances.sum(axis=0) / chances.sum()
        self.account, self._tables = terms.accounts[row], terms.tables

        columns, mean, spread = terms.columns, ranking.priors.mean[row], ranking.priors.spread[row]
        is_fouling = self.account.wall.title == fouling.TITLE or not (self._suspect or scene.belief.episodes)
        if is_fouling and not scene.change:  # the last estimate must not hold this one back
            spread[terms.fouling] = np.maximum(spread[terms.fouling], tuning.NOTABLE_STEP)
        if self._suspect:
            best = row, start + int(chances[row].argmax())
            new, size = (
                self._new_tables(self._suspect.shapes, ranking.weighing.size[best]),
                ranking.weighing.spread[best],
            )
            self._tables, ones = np.concatenate([terms.tables, new]), np.ones(len(bins))
            columns = np.column_stack([columns, bins.predict(new) * np.array([ones, ones, terms.age]).T])
            mean = np.append(mean, [self._suspect.mean, 0, 0])
            spread = np.append(spread, [size, 1, 0 if scene.change else size * tuning.GROWTH_IN_HORIZON])

        error = error * ranking.weighing.surplus**0.5
        found = fit(columns / error[:, None], terms.values / error, mean[None], spread[None])
        self._weights, self._covariance = found.weights[0], found.covariance[0]
        self._errors = np.sqrt(np.maximum(self._covariance.diagonal(), 0))
        self._weights[terms.fouling] += self._weights[terms.aged] * terms.elapsed
        self._weights[terms.episodes] += self._weights[terms.aged_episodes] * terms.elapsed

    def _new_tables(self, shapes: Floats, size: float) -> Floats:
        places = self._places
        offset = np.arange(len(places)) - places @ np.arange(len(places))
        shape = weighted(places, shapes)
        aside = weighted(places * offset, shapes) / max(np.sqrt(places @ offset**2), 1e-9) * size
        return np.array([shape, aside, shape])

    def _keeps_size(self, episode: Episode) -> bool:
        """One that came in a step does, or it would take up, little by little, whatever grows beside it."""
        return not self._scene.change and not is_free(episode, self._scene)

    def standing(self) -> list[Episode]:
        """The faults that go on."""
        scene, terms, weights = self._scene, self._terms, self._weights
        fitted = weights[terms.episodes], self._errors[terms.episodes], weights[terms.aged_episodes]
        return [
            each
            if self._keeps_size(each)
            else replace(
                each,
                effect=each.effect * weight,
                size=each.size * float(weight),
                error=each.error if scene.change else abs(each.size) * float(error),
                rate=each.size * float(aged) / scene.horizon,
            )
            for each, weight, error, aged in zip(scene.belief.episodes, *fitted, strict=True)
            if each is not self._ended
        ]

    def born(self) -> Episode | None:
        scene, bins, suspect, weights, change = (
            self._scene,
            self._bins,
            self._suspect,
            self._weights,
            self._scene.change,
        )
        if not suspect or not self._cause:
            return None
        fall = -weights[self._terms.rest.start] * scene.healthy.usual.loss
        is_plain = change is not None and abs(float(weights[_SIZE])) > tuning.PLAIN_STEP
        leak_chance, leak_size = self._ranking.as_a_leak()
        return Episode(
            number=change.onset if change else scene.now,
            cause=self._cause,
            subject=suspect.subject,
            title=suspect.title,
            onset=change.onset if change else int(bins.time.min()),
            sudden=change is not None,
            effect=self._tables[_SIZE] * weights[_SIZE],
            size=float(weights[_SIZE]),
            error=float(self._errors[_SIZE]),
            rate=float(weights[_GROWTH]) / scene.horizon,
            places=self._places,
            placed=len(self._places) == 1 or (is_plain and bool((bins.signal == LOSS).any())),
            beneath=scene.fouling,
            drained=max(float(fall), 0.0) if suspect.drains and self.account.odd_rest else 0.0,
            causes=self._ranking.weighed(),
            leak_chance=leak_chance,
            leak_size=leak_size,
        )

    def drift(self) -> Floats:
        """A table: all that was fitted and is no part of the fouling or of a fault."""
        terms, weights, own = self._terms, self._weights, np.zeros(len(self._weights))
        own[: terms.side.stop] = weights[: terms.side.stop]
        for at, episode in enumerate(self._scene.belief.episodes, terms.episodes.start):
            own[at] = weights[at] if episode is self._ended else (weights[at] - 1) * self._keeps_size(episode)
        if self._suspect:
            own[_ASIDE] = weights[_ASIDE]
        return np.asarray(terms.drift + weighted(own, self._tables))

    def recalibrated(self) -> Floats:
        """The table that a recalibration comes to."""
        return weighted(self._weights[self._terms.recalibrated], self._tables[self._terms.recalibrated])

    def doubts(self) -> Floats:
        """About the present, so without the terms for the pressure at rest and for growth."""
        terms, present = self._terms, np.ones(len(self._weights), dtype=bool)
        present[terms.rest.start : len(terms.tables)], present[len(terms.tables) + 2 :] = False, False
        return doubts_of(self._covariance[present][:, present], self._tables[present])

    @property
    def rise(self) -> float:
        """The whole line's fouling."""
        return float(self._scene.shapes.span_shares @ self._weights[self._terms.fouling])

    def with_fouling(self, belief: Belief) -> Belief:
        scene, terms, shares, rise = self._scene, self._terms, self._scene.shapes.span_shares, self.rise
        error = float(shares @ self._covariance[terms.fouling, terms.fouling] @ shares) ** 0.5
        side, unsure = float(self._weights[terms.side.start]), float(self._errors[terms.side.start])
        return replace(
            belief,
            fouling=np.maximum(self._weights[terms.fouling], tuning.CLEANEST),
            error=float(np.hypot(error, belief.error)) if scene.change else error,
            mix=(0.5 + side / rise, unsure / abs(rise)) if rise and not scene.change else belief.mix,
            measured=int(self._bins.time[self._bins.signal == LOSS].max()),
        )
