"""The list of standing faults: a new one joins it, and one that has faded or been mended leaves it."""

import numpy as np
from msgspec.structs import replace

from pipetwin_core.common.times import SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.causes import all_causes
from pipetwin_core.detect.forward.layout import BALANCE, REST
from pipetwin_core.detect.infer.belief import Belief, Episode, Scene
from pipetwin_core.detect.infer.steps import floors


def with_new(scene: Scene, episodes: list[Episode], born: Episode, ended: Episode | None) -> list[Episode]:
    """More of a standing fault is that fault, and so is one that takes its place."""
    was_feared = ended and born.cause == "leak" and ended.leak_chance >= tuning.RULED_OUT
    if ended and (not scene.change or was_feared or (ended.cause, ended.subject) == (born.cause, born.subject)):
        if ended.earlier and scene.change:  # one of its parts has changed, and only the pressures can say which
            ended = replace(ended.parts[0], placed=False)
        keeps_place = ended.cause == born.cause and ended.placed and scene.change
        born = replace(
            born,
            number=ended.number,
            onset=ended.onset,
            sudden=ended.sudden,
            beneath=ended.beneath,
            earlier=ended.earlier if ended.cause == born.cause else None,
            drained=max(ended.drained, born.drained) * (ended.cause == born.cause),
        )
        born = replace(born, places=ended.places) if keeps_place else born
    for number, old in enumerate(episodes):
        if (old.cause, old.subject) == (born.cause, born.subject):
            if _is_further(scene, old, born):
                both = replace(born, effect=old.effect + born.effect, size=old.size + born.size, earlier=old)
                return [*episodes[:number], both, *episodes[number + 1 :]]
            return [*episodes[:number], _merged(old, born), *episodes[number + 1 :]]
    return [*episodes, born]


def _merged(old: Episode, born: Episode) -> Episode:
    """At the mean of their places, by size."""
    share, seats = abs(born.size) / max(abs(born.size) + abs(old.size), 1e-12), np.arange(len(born.places))
    earlier = old.places if len(old.places) == len(seats) else born.places
    centre = (share * born.places + (1 - share) * earlier) @ seats
    variances = [each @ (seats - each @ seats) ** 2 for each in (born.places, earlier)]
    variance = share**2 * variances[0] + (1 - share) ** 2 * variances[1] + 0.25  # and half a seat, so it is never 0
    places = np.exp(-((seats - centre) ** 2) / 2 / variance)
    return replace(
        born,
        number=old.number,
        onset=old.onset,
        sudden=old.sudden and born.sudden,
        effect=old.effect + born.effect,
        size=old.size + born.size,
        places=places / places.sum(),
        placed=old.placed and born.placed,
        beneath=old.beneath,
        earlier=old.earlier,
    )


def _is_further(scene: Scene, old: Episode, born: Episode) -> bool:
    """Whether a step is news, and not just how the standing fault goes on growing."""
    has_stood = (born.onset - old.onset) / SECOND > tuning.YOUNG * scene.horizon
    is_large = born.size > max(
        tuning.FURTHER * old.size, tuning.LEAK_SIZES[0], abs(old.rate) * scene.horizon / tuning.FURTHER
    )
    return all_causes()[born.cause].comes_again and born.sudden and has_stood and is_large


def without_repaired(episode: Episode) -> Episode:
    """Back at about its earlier size, it is the earlier fault again."""
    while (earlier := episode.earlier) and episode.size < (1 + tuning.FURTHER / 2) * earlier.size:
        episode = replace(earlier, effect=episode.effect, size=episode.size, error=episode.error, rate=episode.rate)
    return episode


def unfaded(scene: Scene, episodes: list[Episode], rest_is_odd: bool) -> list[Episode]:
    """A slow fault that appears as another fades away is that one, renamed."""
    faded = [each for each in episodes if _has_faded(scene, each, rest_is_odd)]
    return [
        replace(each, number=faded[0].number, onset=faded[0].onset)
        if faded and each.number == scene.now and not scene.change
        else each
        for each in episodes
        if not any(each is gone for gone in faded)
    ]


def _has_faded(scene: Scene, episode: Episode, rest_is_odd: bool) -> bool:
    """It ends at half the size from which it would be reported."""
    shown = np.abs(episode.effect @ scene.shapes.usual_features) / scene.shapes.accuracy
    shown /= floors(scene.instruments, scene.healthy, scene.shapes, sudden=episode.sudden)
    shown[REST], shown[BALANCE] = 0, shown[BALANCE] * scene.instruments.two_meters
    wrong_way = episode.cause == "leak" and episode.size < 0
    return bool(
        (shown.max() < tuning.FADED[scene.change is None] or wrong_way) and not (episode.drained and rest_is_odd)
    )


def less_restricted(scene: Scene, belief: Belief) -> Belief:
    """A fall in the loss is taken from a restriction first, as restrictions are mended far more often."""
    for number, episode in enumerate(belief.episodes):
        fall = episode.beneath - float(scene.shapes.span_shares @ belief.fouling)
        if all_causes()[episode.cause].cleanable and fall > tuning.LEAST_LOSS_CHANGE and not scene.cleaning_recorded:
            share = min(fall / episode.size, 1) if episode.size > 0 else 1.0
            smaller = replace(episode, size=episode.size * (1 - share), effect=episode.effect * (1 - share))
            kept = [] if _has_faded(scene, smaller, False) else [smaller]
            episodes = [*belief.episodes[:number], *kept, *belief.episodes[number + 1 :]]
            rise = belief.fouling + episode.size * (share if kept else 1)
            return replace(belief, episodes=episodes, fouling=rise, cleaned=belief.cleaned and share == 1)
    return belief
