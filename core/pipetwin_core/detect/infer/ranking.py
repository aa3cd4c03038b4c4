"""The chance of every outcome: which standing fault has ended, if any, and which suspect is new, if any."""

import math
from functools import cached_property

import numpy as np

from pipetwin_core.common.arrays import Floats
from pipetwin_core.detect import tuning
from pipetwin_core.detect.causes import all_causes, cleaning, fouling
from pipetwin_core.detect.causes._base import Suspect
from pipetwin_core.detect.forward.layout import BALANCE, FIRST_TAP, LOSS, REST
from pipetwin_core.detect.infer.belief import Episode, Scene
from pipetwin_core.detect.infer.terms import Account, Terms, is_free
from pipetwin_core.detect.infer.weigh import Bounds, Weighing
from pipetwin_core.detect.learn.bins import Bins
from pipetwin_core.model.findings import Weighed

_NO_CHANGE = "Ordinary scatter"


class Ranking:
    """`chances` is accounts × (1 + shapes). A *choice* is 0 for no new fault, or 1 + the number of a suspect."""

    def __init__(
        self, scene: Scene, bins: Bins, terms: Terms, error: Floats, floor: Floats, named: tuple[str, str] | None
    ) -> None:
        """`floor` is each signal's, in accuracies, and `named` what this change was last put down to."""
        self._scene, self._bins, self.terms, self._error, self._named = scene, bins, terms, error, named
        self.suspects = [(name, suspect) for name, cause in all_causes().items() for suspect in cause.suspects(scene)]
        self.leak = 1 + [name for name, _ in self.suspects].index("leak")  # its choice
        counts = [len(suspect.shapes) for _, suspect in self.suspects]
        self.edges = np.cumsum([0, 1, *counts])
        effects = bins.predict(np.concatenate([suspect.shapes for _, suspect in self.suspects]))
        if not scene.change:  # what has come slowly was smaller in the older bins
            effects *= np.maximum(1 + tuning.GROWTH_IN_HORIZON / 2 * terms.age, 0.5)[:, None]
        each = [
            (s.mean, *s.sizes, s.most, s.positive, s.drains, s.at_rest, (name, s.subject) == named)
            for name, s in self.suspects
        ]
        *sizes, drains, at_rest, again = np.repeat(np.array(each, dtype=float), counts, axis=0).T
        self._drained = terms.rest_moved < -floor[REST] * scene.shapes.accuracy[REST] / scene.healthy.usual.loss
        moving = np.abs(bins.flow) > tuning.TRICKLE * scene.healthy.usual.flow
        odd_rest = np.array([[account.odd_rest and self._drained] for account in terms.accounts])
        least = np.where(
            odd_rest & (drains > 0),
            -1.0,
            _least_sizes(scene, bins, effects * (moving[:, None] | (at_rest > 0)), floor) / (1 + again),
        )

        self.priors = terms.priors()
        self.weighing = Weighing(
            terms.columns / error[:, None],
            terms.values / error,
            self.priors,
            effects / error[:, None],
            Bounds(*sizes),
            least,
        )
        odds = np.array(
            [[self._odds(account, choice) for choice in range(len(counts) + 1)] for account in terms.accounts]
        )
        odds = np.repeat(odds - np.log([1, *counts]), [1, *counts], axis=1) + self.weighing.odds
        odds[odds != odds] = -np.inf
        odds[0, 0] = max(odds[0, 0], -1e300)  # if the readings are beyond any arithmetic, nothing is concluded
        self.chances: Floats = np.exp(odds - odds.max())
        self.chances /= self.chances.sum()
        self.by_choice: Floats = np.add.reduceat(self.chances, self.edges[:-1], axis=1)

    def suspect(self, choice: int) -> tuple[str, Suspect] | tuple[None, None]:
        return self.suspects[choice - 1] if choice else (None, None)

    def is_same(self, episode: Episode | None, choice: int) -> bool:
        name, suspect = self.suspect(choice)
        return bool(episode and suspect and (episode.cause, episode.subject) == (name, suspect.subject))

    def _odds(self, account: Account, choice: int) -> float:
        """Before the readings are looked at."""
        scene, (wall, ended, odd_rest), (name, suspect) = self._scene, account, self.suspect(choice)
        odds = wall.odds + (
            tuning.ODD_REST_ODDS if odd_rest and not (suspect and suspect.drains and self._drained) else 0
        )
        if suspect and wall.title == fouling.TITLE and scene.change and not scene.change.stopped:
            odds += tuning.EVENT_ODDS  # that both came at the same moment
        if name == "leak" and wall.title == fouling.TITLE and scene.instruments.inlet_weight == 1 and not scene.change:
            odds += 2 * tuning.EVENT_ODDS  # that each has grown so as to hide the other
        if name == "pressure_zero" and odd_rest and not scene.change:  # a zero that the rest denies is made of ramps
            return -math.inf
        if self.is_same(ended, choice):  # it has only changed its size or its place
            assert ended
            return odds + (tuning.EVENT_ODDS - 1 if scene.change else tuning.REVISED_ODDS * ended.placed)
        if suspect:
            if not scene.change and any(
                self.is_same(each, choice) and is_free(each, scene) for each in scene.belief.episodes
            ):
                return -math.inf
            odds += (
                tuning.EVENT_ODDS
                + suspect.odds
                + scene.shape_odds * suspect.by_shape
                + tuning.STAY_ODDS * ((name, suspect.subject) == self._named)
            )
        if not ended:
            return odds
        if any(each.by_shape and self.is_same(ended, number) for number, (_, each) in enumerate(self.suspects, 1)):
            odds -= scene.shape_odds
        # A cleaning takes a restriction with it, and one that is recorded late accounts for a fall that had another
        # name.
        fell = scene.shapes.loss_share(ended.effect) < 0 and any(each.cause == cleaning.TITLE for each in ended.causes)
        if wall.title == cleaning.TITLE and (all_causes()[ended.cause].cleanable or (scene.cleaning_recorded and fell)):
            return odds
        if scene.change or not suspect:
            return odds + tuning.EVENT_ODDS
        return (
            odds - tuning.EVENT_ODDS + (tuning.REVISED_ODDS if ended.sudden else -tuning.STAY_ODDS)
        )  # one event, renamed

    def title(self, account: Account, choice: int) -> str:
        if suspect := self.suspect(choice)[1]:
            return suspect.title
        if account.ended and account.wall.title != cleaning.TITLE:
            return f"Repair: {account.ended.title[0].lower()}{account.ended.title[1:]}"
        return account.wall.title or _NO_CHANGE

    @cached_property
    def _titles(self) -> dict[str, tuple[float, int, int]]:
        """Each one's chance, and its likeliest account and choice."""
        found: dict[str, tuple[float, int, int]] = {}
        for flat in np.argsort(-self.by_choice, axis=None, kind="stable").tolist():
            row, choice = divmod(flat, self.by_choice.shape[1])
            title = self.title(self.terms.accounts[row], choice)
            chance, *best = found.get(title, (0.0, row, choice))
            found[title] = chance + float(self.by_choice[row, choice]), best[0], best[1]
        return found

    def chance_of(self, title: str) -> float:
        return self._titles.get(title, (0.0,))[0]

    def chance_of_wall(self, title: str) -> float:
        """With or without a new fault."""
        return float(self.by_choice[[account.wall.title == title for account in self.terms.accounts]].sum())

    def as_a_leak(self) -> tuple[float, float]:
        """The chance of a new leak, and its size if there is one."""
        columns = slice(*self.edges[self.leak : self.leak + 2])
        chances = self.chances[:, columns]
        return float(chances.sum()), float(
            (chances * self.weighing.size[:, columns]).sum() / max(chances.sum(), 1e-300)
        )

    def weighed(self) -> tuple[Weighed, ...]:
        """For the alert: the likeliest causes, and always a leak, each with what speaks against it."""
        ranked = sorted(self._titles.items(), key=lambda each: -each[1][0])
        ranked = [
            each
            for place, each in enumerate(ranked)
            if each[0] == "Leak" or (place < 5 and (each[0] != _NO_CHANGE or each[1][0] > 0.1))
        ]
        best = self._residual(*ranked[0][1][1:])
        return tuple(
            Weighed(title, round(chance, 4), self._because(self._residual(row, choice), best) if chance < 0.1 else "")
            for title, (chance, row, choice) in ranked
        )

    def least_residual(self) -> Floats:
        """Of each bin, under the outcome that fits best. What a fault too small to name would explain is no noise."""
        row, column = divmod(int(np.fmin(self.weighing.misfit, np.inf).argmin()), self.chances.shape[1])
        return self.weighing.residual(row, column) * self._error

    def _residual(self, row: int, choice: int) -> Floats:
        start, end = self.edges[choice : choice + 2]
        column = int(start + self.weighing.odds[row, start:end].argmax())
        suspect = self.suspect(choice)[1]
        wrong_way = suspect and suspect.positive and self.weighing.size[row, column] < 0
        return self.weighing.residual(row, 0 if wrong_way else column)

    def _because(self, residual: Floats, best: Floats) -> str:
        bins, own = self._bins, self._scene.instruments
        worse = bins.total(residual**2 - best**2, own.layout.signals) / self.weighing.surplus
        signal = int(worse.argmax())
        if worse[signal] < 4:
            return ""
        left, weight = residual[bins.signal == signal], 1 / self._error[bins.signal == signal]
        level = float(left @ weight) / math.sqrt(weight @ weight)
        way = "higher" if level > 0 else "lower"
        if signal >= FIRST_TAP:
            return f"the pressure at {own.pipe.taps[signal - FIRST_TAP].name} does not fit"
        if level**2 < (left @ left) / 2:
            return (
                f"the {'difference between the meters' if signal == BALANCE else 'loss'} does not follow the "
                "flow as it would"
            )
        if signal == BALANCE:
            moved = float(self.terms.moved[bins.signal == BALANCE] @ weight**2) / math.sqrt(weight @ weight)
            return (
                "the meters still agree"
                if abs(moved) < 3
                else (
                    f"{'more enters than leaves' if moved > 0 else 'the outlet shows more than the inlet'}, by more "
                    "than that would explain"
                )
            )
        return f"the pressure {'loss' if signal == LOSS else 'at rest'} is {way} than that would leave it"


def _least_sizes(scene: Scene, bins: Bins, effects: Floats, floor: Floats) -> Floats:
    """For each shape, the size from which some signal passes its floor. The pressure at rest alone names nothing."""
    signals, accuracy = scene.instruments.layout.signals, scene.shapes.accuracy
    scale = np.where(
        bins.signal == BALANCE, np.maximum(accuracy[BALANCE], tuning.HIGH_FLOW_FLOOR * bins.scale), bins.scale
    )
    share = (
        (bins.signal == np.arange(signals)[:, None])
        * bins.count
        / np.maximum(bins.total(bins.count, signals), 1)[:, None]
    )
    shown = np.sqrt(share @ (effects / scale[:, None]) ** 2) / floor[:, None]
    shown[REST] = 0
    return np.asarray(1 / np.maximum(shown.max(axis=0), 1e-6))
