"""Which outcome of a ranking to believe.

The likeliest, but a leak is favoured and a slow change needs proof.
"""

from typing import NamedTuple

import numpy as np

from pipetwin_core.common.arrays import Booleans, Floats
from pipetwin_core.detect import tuning
from pipetwin_core.detect.causes import cleaning
from pipetwin_core.detect.infer.belief import Episode, Scene
from pipetwin_core.detect.infer.ranking import Ranking


class Outcome(NamedTuple):
    ended: Episode | None  # the standing fault that has ended
    choice: int  # of a new one; see `Ranking`


def choose(scene: Scene, ranking: Ranking, named: tuple[str, str] | None) -> Outcome:
    """`named` is what the young step was last put down to."""
    standing: list[Episode | None] = [None, *scene.belief.episodes]
    table = _chances(scene, ranking, standing)
    same = np.array([[ranking.is_same(each, choice) for choice in range(table.shape[1])] for each in standing])
    needs = np.array([0.0, *(suspect.needs for _, suspect in ranking.suspects)])
    allowed = np.where((table.sum(axis=0) >= needs) | same, table, -1)

    # Meters wander, so a step between them needs proof like a slow change. A real one soon has it.
    change = scene.change
    is_fresh = change and (named or (change.weighings < tuning.FRESH_WEIGHINGS and not change.in_balance))
    barred = table[allowed < 0].sum() * (allowed.max() < 1 - tuning.SURE_ENOUGH)
    if not is_fresh and table[0, 0] + table[same].sum() * (not scene.change) + barred > 1 - tuning.SURE:
        return _nothing_new(scene, standing, same)

    was_leak = named is not None and named[0] == "leak"
    if was_leak and table[:, 0].sum() < tuning.SURE and scene.instruments.two_meters:
        allowed[:, 0] = -1  # a few unsure blocks do not end it
    row, choice = divmod(int(allowed.argmax()), table.shape[1])
    leak = np.where(same[:, ranking.leak], 0, np.maximum(allowed[:, ranking.leak], 0))
    is_good_news = (
        (row and not choice)
        or (ranking.chance_of_wall(cleaning.TITLE) > tuning.GOOD_NEWS and not scene.instruments.two_meters)
        or (was_leak and scene.change and scene.change.weighings >= tuning.FRESH_WEIGHINGS)
    )
    if leak.sum() >= (tuning.LEAK_BEFORE_GOOD_NEWS if is_good_news else tuning.LEAK_FIRST):
        return Outcome(standing[leak.argmax()], ranking.leak)
    return Outcome(standing[row], choice)


def _chances(scene: Scene, ranking: Ranking, standing: list[Episode | None]) -> Floats:
    """What has ended × choices."""
    accounts = ranking.terms.accounts
    table = np.array([[account.ended is each for account in accounts] for each in standing]) @ ranking.by_choice
    if not scene.change and any(each.cause == "leak" for each in scene.belief.episodes):
        # A leak follows the duty only roughly, and a meter that took up the difference would make it seem smaller.
        beside = np.array([False, *(name == "meter_gain" for name, _ in ranking.suspects)])
        table[0, 0], table[0, beside] = table[0, 0] + table[0, beside].sum(), 0
    return np.asarray(table)


def _nothing_new(scene: Scene, standing: list[Episode | None], same: Booleans) -> Outcome:
    """A leak that was never placed for good is placed anew."""
    for each, choices in zip(standing, same, strict=True):
        if each and not each.placed and choices.any() and not scene.change:
            return Outcome(each, int(choices.argmax()))
    return Outcome(None, 0)
