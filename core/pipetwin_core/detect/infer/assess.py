"""From the bins to a new belief: rank the outcomes, choose one, and fit its sizes. Pure."""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from pipetwin_core.common.arrays import Floats
from pipetwin_core.detect import tuning
from pipetwin_core.detect.causes import cleaning, fouling
from pipetwin_core.detect.forward.layout import LOSS, REST
from pipetwin_core.detect.infer import episodes
from pipetwin_core.detect.infer.belief import Belief, Scene
from pipetwin_core.detect.infer.choose import Outcome, choose
from pipetwin_core.detect.infer.fit import robust
from pipetwin_core.detect.infer.ranking import Ranking
from pipetwin_core.detect.infer.sizes import Sizes
from pipetwin_core.detect.infer.terms import Terms
from pipetwin_core.detect.learn.bins import Bins
from pipetwin_core.detect.learn.noise import Noise
from pipetwin_core.detect.stream.runs import average


class Assessment(NamedTuple):
    belief: Belief
    ranking: Ranking
    corrected: Floats  # the table that a recalibration comes to


def assess(scene: Scene, bins: Bins, noise: Noise, floor: Floats, named: tuple[str, str] | None) -> Assessment:
    terms = Terms(scene, bins)
    slow = noise.wander
    if scene.change:
        slow = np.sqrt(noise.at(noise.slow_variances(), np.array([max(scene.change.blocks, 1)]))[0])
        slow = np.maximum(slow, noise.wander * min(scene.change.blocks / tuning.WINDOWS[-1], 1))
    departure = terms.moved if scene.change else terms.values
    model = np.where(
        bins.signal == REST,
        min(_unevenness(bins), abs(terms.rest_moved) * scene.healthy.usual.loss / tuning.WINSOR),
        tuning.MODEL_ERROR * departure,
    )
    error = bins.errors(np.hypot(slow[bins.signal] * bins.scale, model), scene.horizon * tuning.SLOW_LASTS)
    error = robust(error, terms.astray * scene.patience)
    ranking = Ranking(scene, bins, terms, error, floor, named)
    if (
        ranking.weighing.surplus > tuning.ODD_BINS and len(bins) > 4
    ):  # one or two odd bins must not blunt what the others show
        error = robust(error, ranking.least_residual())
        ranking = Ranking(scene, bins, terms, error, floor, named)
    outcome = choose(scene, ranking, named)
    sizes = Sizes(scene, bins, ranking, error, outcome)
    corrected, belief = sizes.recalibrated(), _believe(scene, bins, ranking, outcome, sizes)
    return Assessment(replace(belief, drift=belief.drift + corrected), ranking, corrected)


def _unevenness(bins: Bins) -> float:
    """How far the pressure at rest has moved about, beyond its noise. It does so while a line drains."""
    rest = bins.signal == REST
    weight = bins.weight[rest]
    variance = (
        average(bins.square[rest], weight)
        - average(bins.value[rest], weight) ** 2
        - bins.count[rest].sum() / weight.sum()
    )
    return math.sqrt(variance) if variance > 0 else 0.0


def _believe(scene: Scene, bins: Bins, ranking: Ranking, outcome: Outcome, sizes: Sizes) -> Belief:
    faults, account, has_rested = sizes.standing(), sizes.account, bool((bins.signal == REST).any())
    if born := sizes.born():
        faults = episodes.with_new(scene, faults, born, outcome.ended)
    faults = episodes.unfaded(scene, list(map(episodes.without_repaired, faults)), account.odd_rest or not has_rested)
    belief = replace(
        scene.belief,
        time=scene.now,
        episodes=faults,
        drift=sizes.drift(),
        doubts=sizes.doubts(),
        odd_rest=account.odd_rest if has_rested else scene.belief.odd_rest,
        cleaned=account.wall.title == cleaning.TITLE and _was_cleaned(scene, ranking, outcome, sizes.rise),
    )
    if not (bins.signal == LOSS).any():
        return belief
    belief = episodes.less_restricted(scene, sizes.with_fouling(belief))
    return _with_marks(scene, belief, ranking, account.wall.title, bool(born or outcome.ended))


def _was_cleaned(scene: Scene, ranking: Ranking, outcome: Outcome, rise: float) -> bool:
    """The likeliest account says so. It counts if it took a fault with it, or if the fall is likely and noticeable."""
    before = scene.shapes.span_shares @ (scene.belief.fouling if scene.change else scene.belief.ratchet)
    is_likely = scene.change or outcome.choice or ranking.chance_of(cleaning.TITLE) > tuning.GOOD_NEWS
    return bool(outcome.ended or (is_likely and before - rise > tuning.LEAST_LOSS_CHANGE))


def _with_marks(scene: Scene, belief: Belief, ranking: Ranking, wall: str, eventful: bool) -> Belief:
    """Move the anchor, the ratchet and the cleanest state, by which the next fall or rise is judged."""
    now, rise = belief.fouling, float(scene.shapes.span_shares @ belief.fouling)
    at_most = (
        rise
        + tuning.LEAST_LOSS_CHANGE
        + tuning.PLAINLY * belief.error
        + tuning.SCATTER_MARGIN * scene.scatter * (1 + rise)
    )
    if at_most < belief.cleanest and not belief.episodes and not scene.patience:
        belief = replace(belief, cleanest=max(rise if belief.cleaned and scene.change else at_most, tuning.CLEANEST))
    if belief.cleaned:
        return replace(belief, anchor=now, ratchet=now)
    if scene.change:
        return replace(belief, anchor=now, ratchet=now) if eventful else belief
    if wall != fouling.TITLE:
        return replace(belief, ratchet=belief.anchor)
    sure = ranking.chance_of_wall(wall) > 1 - tuning.NO_DOUBT
    return replace(
        belief,
        anchor=now if sure else belief.anchor,
        ratchet=now if eventful else np.maximum(now - belief.error, belief.ratchet),
    )
