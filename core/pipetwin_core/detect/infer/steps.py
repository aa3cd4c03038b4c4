"""Whether the signals have stepped, and when."""

from typing import NamedTuple

import numpy as np

from pipetwin_core.common.arrays import Floats, Integers
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.healthy import Healthy, Shapes
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import BALANCE, REST
from pipetwin_core.detect.forward.transients import DEPTH
from pipetwin_core.detect.learn.noise import LONGEST_WINDOW, Noise, Windows, blocks_before, white_of
from pipetwin_core.detect.stream.runs import middle
from pipetwin_core.detect.stream.watch import Seen

NOT_YET = 0.99  # the strength of a step that has to wait for more blocks


class Step(NamedTuple):
    seat: int  # of the first block after it
    signal: int
    change: float  # in accuracies
    strength: float  # over the threshold: from 1 on it is a step
    large: bool  # it is well above the floor, however unsure
    gradual: bool  # it did not come at once, so it is no step but a slow change
    waits: float = np.inf  # seconds until it has lasted long enough, if only that is missing


def floors(instruments: Instruments, healthy: Healthy, shapes: Shapes, *, sudden: bool = True) -> Floats:
    """For each signal, in accuracies: the smallest change that is worth an alert, however quiet the signal is."""
    flow, loss = healthy.usual.flow / shapes.accuracy[BALANCE], healthy.usual.loss / shapes.accuracy
    found = np.maximum(tuning.LOSS_FLOOR, tuning.LEAST_LOSS_CHANGE * loss) * (1 if sudden else tuning.SLOW_LOSS_FLOOR)
    found[BALANCE] = max(
        tuning.BALANCE_FLOOR * instruments.benefit if sudden else tuning.SLOW_BALANCE_FLOOR, tuning.LEAST_LEAK * flow
    )
    if not healthy.knows_balance:
        found[BALANCE] = max(tuning.LEARNING_FLOOR, tuning.LEAST_LEAK_WHILE_LEARNING * flow)
    return np.asarray(found)


def find_step(
    seen: Seen,
    seconds: Floats,
    first: int,
    noise: Noise,
    doubts: Floats,
    shortest: Floats,
    floor: Floats,
    accuracy: Floats,
    coarse: Floats | None = None,
) -> Step | None:
    """The likeliest step since the block at `first`.

    It lasts at least `shortest` seconds: the first row if it is large, and else the second. A `floor` of infinity
    leaves that signal out.
    """
    first = max(first, len(seconds) - tuning.KEPT_BLOCKS)
    residual, restless, scale = seen.residual[first:], seen.restless[first:], seen.signals.scale[first:]
    total = len(residual)
    if total < tuning.LEAST_STEP_BLOCKS:
        return None
    # A signal that has grown noisier must not be judged by how quiet it was.
    white = np.maximum(
        noise.spread,
        tuning.LOCAL_WHITE
        * white_of(residual[-tuning.LOCAL_BLOCKS :], restless[-tuning.LOCAL_BLOCKS :], noise.white)[0],
    )
    # A transient that is lost in the meters' own noise has no heavy tails. A real pipe's loss always has.
    tails = np.full(restless.shape, tuning.TRANSIENT_TAILS)
    tails[:, BALANCE] = np.clip(restless[:, BALANCE] / min(white[BALANCE], 1) ** 2, 1, tuning.TRANSIENT_TAILS)
    windows, length = Windows(residual, white, restless * tails), np.arange(1, min(total, LONGEST_WINDOW) + 1)
    split = total - length
    start = np.maximum(split - blocks_before(length), 0)
    found = windows.compare(start, split, split + length)
    sharp = (found.change - (1 - tuning.BEFORE_WEIGHT) * found.level) ** 2 / found.plain
    sharp = np.where((sharp == sharp) & (found.count > 0), sharp, -1)
    slow = noise.at(noise.slow_variances(), np.maximum(found.count[:, :REST].max(axis=1), 1).astype(np.int64))
    slow = found.trust * slow + (1 - found.trust) * np.maximum(slow, 2 * noise.wander**2)
    sigmas = noise.sigmas(length)

    best = None
    for signal in np.flatnonzero((floor < np.inf) & (sharp.max(axis=0) > 0)).tolist():
        at = int(sharp[:, signal].argmax())
        weight, change = windows.weight[:, signal], float(found.change[at, signal])
        after, before = slice(split[at], None), slice(start[at], split[at])
        least = floor[signal] * _floor_share(signal, weight[after], scale[after, signal] / accuracy[signal])
        if coarse is not None:  # it does not shrink with the duty
            shrunk = float(_mean(accuracy[signal] / scale[after, signal], weight[after]))
            least = max(least, coarse[signal] * max(shrunk, 1))
        reference = tuning.BEFORE_WEIGHT * found.level[at, signal]
        # A return to what is expected is no step.
        if abs(change) < tuning.SUSPICIOUS * least or (change + reference) / change < tuning.HOLDS:
            continue
        large = abs(change) > 2 * least
        lasts = shortest[int(not large), signal]
        # At a duty that has not been seen, what is expected is itself in doubt.
        features = seen.signals.features[first:] / scale[:, signal, None]
        moved = _mean(features[after], weight[after]) - tuning.BEFORE_WEIGHT * found.trust[at, signal] * _mean(
            features[before], weight[before]
        )
        doubt = float(((doubts[:, signal] @ moved) ** 2).sum())
        # Blocks that scatter about their own mean by more than was expected are that much less sure.
        own = np.where(weight[after] > 0, residual[after, signal] - change - reference, 0)
        count, variance = found.count[at, signal], found.variance[at, signal]
        scatter = float(weight[after] @ own**2) / max(count - 1, 1)
        if (
            count > tuning.LEAST_STEP_BLOCKS and seconds[first:][after].sum() >= 2 * shortest[0, signal]
        ):  # and no transient stands quite still
            steadiness = min(max(scatter * tuning.TRANSIENT_TAILS * tuning.TRANSIENT_MARGIN * 2, tuning.STEADIEST), 1)
            variance = min(max(variance * steadiness, 2 * white[signal] ** 2 / count), variance)
        variance *= min(max(scatter / 2, 1), tuning.WINSOR)
        limit = max(sigmas[at, signal] * (variance + slow[at, signal]) ** 0.5, least)
        strength = abs(change) / max(
            limit, (limit**2 + tuning.PLAINLY**2 * doubt) ** 0.5 if doubt > limit**2 / 100 else 0
        )
        share = (residual[after, signal] - reference) / change
        if strength > NOT_YET and not _lasts(
            share,
            weight[after],
            seconds[first:][after] / lasts,
            large=large,
            may_be_surge=_may_be_surge(signal, restless[after, signal], change, white[signal]),
        ):
            strength = NOT_YET
        if best is None or strength > best.strength:
            slow_enough = (
                signal != BALANCE
                and seconds[first:][after].sum() > tuning.LONGEST_STEP
                and length[at] > tuning.BLOCKS_BEFORE
            )
            gradual = (
                slow_enough
                and _jump(residual[start[at] :, signal], weight[start[at] :], int(split[at] - start[at])) / change
                < tuning.HOLDS
            )
            is_plain = change**2 > tuning.PLAINLY**2 * (white[signal] ** 2 + restless[after, signal])
            early = max(_idle_start(weight[after]), _sound_start(np.where(is_plain, share, np.nan)))
            best = Step(
                first + int(split[at]) + early,
                signal,
                change,
                float(strength),
                large,
                bool(gradual),
            )
    return best


def _idle_start(weight: Floats) -> int:
    """How many blocks lie before a gap, and count for so little that they cannot date a step."""
    gaps = np.flatnonzero((weight == 0) & (np.cumsum(weight) < tuning.UNDATED * weight.sum()))
    return int(gaps[-1]) + 1 if len(gaps) >= tuning.LEAST_STEP_BLOCKS else 0


def _sound_start(share: Floats) -> int:
    """How many blocks plainly lie before the step. With them, its bins would show a shape that no fault has."""
    sound = np.flatnonzero(share[: np.argmax(share > tuning.HOLDS)] < tuning.EXPLAINS / 2)
    return int(sound[-1]) + 1 if len(sound) else 0


def _jump(residual: Floats, weight: Floats, split: int) -> float:
    """The change between the nearest blocks on either side of a split."""
    valid = np.flatnonzero(weight)
    near = max((valid >= split).sum() // 6, tuning.LEAST_STEP_BLOCKS)
    after, before = valid[valid >= split][:near], valid[valid < split][-near:]
    return float(_mean(residual[after], weight[after]) - _mean(residual[before], weight[before]))


def _floor_share(signal: int, weight: Floats, scale: Floats) -> float:
    """A leak's floor is a flow, which does not shrink with the duty as the accuracy does."""
    return max(1 / float(_mean(scale, weight)), tuning.HIGH_FLOW_FLOOR) if signal == BALANCE else 1.0


def _mean(values: Floats, weight: Floats) -> Floats:
    return np.asarray(weight @ values / max(weight.sum(), 1e-300))


def _lasts(share: Floats, weight: Floats, lasting: Floats, *, large: bool, may_be_surge: bool) -> bool:
    """Whether it has gone on for long enough, in most of its blocks and in the newest ones.

    Only the calmest blocks show a step that is not `large`.
    """
    calm: Integers = np.flatnonzero(weight > 0)
    if len(calm) < tuning.LEAST_STEP_BLOCKS or lasting[calm].sum() < 1:
        return False
    calm = calm[weight[calm] >= np.sort(weight[calm])[-tuning.LEAST_STEP_BLOCKS] * tuning.FAINT]
    has_passed = (large or may_be_surge) and share[weight > 0][-1] < tuning.HOLDS / 2
    if has_passed or (not large and lasting[calm[0] : calm[-1] + 1].sum() < 1):
        return False
    newest = share[calm[-max(len(calm) // 3, tuning.LEAST_STEP_BLOCKS) :]]
    return bool(
        middle(share[calm]) > tuning.HOLDS
        and middle(newest) > 0.5
        and (len(calm) > 4 or share[calm].min() > tuning.HOLDS / 2)
        and not (may_be_surge and _fades(share[weight > 0]))
    )


def _may_be_surge(signal: int, restless: Floats, change: float, white: float) -> bool:
    """An imbalance that has outlasted its own transient is no surge, unless a later one could account for it."""
    if signal == BALANCE and len(restless) > DEPTH and restless[-DEPTH:].max() < (change / tuning.PLAINLY) ** 2:
        return False
    return bool(restless.any() and abs(change) > tuning.WINSOR * white)


def _fades(share: Floats) -> bool:
    thirds = [middle(part) for part in np.array_split(share, 3)]
    return thirds[2] < tuning.SURGE_FADES * max(thirds)
