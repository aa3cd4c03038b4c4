"""How much each healthy signal moves, at each time scale. Sizes are in units of the instruments' accuracy.

A step is measured as the mean of a window of blocks, less most of the mean of the blocks before it. The signal is
already a residual from what is expected now, so that expectation supplies the rest of the reference.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from pipetwin_core.common.arrays import Booleans, Floats, Integers
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.layout import BALANCE
from pipetwin_core.detect.learn.bins import Bins
from pipetwin_core.detect.stream.runs import weighted_quantile

_WINDOWS = np.array(tuning.WINDOWS)
LONGEST_WINDOW = tuning.WINDOWS[-1]


class Windows:
    """Weighted means over any runs of blocks × signals."""

    def __init__(self, residual: Floats, white: Floats, restless: Floats) -> None:
        valid = residual == residual
        self.weight = np.where(valid, 1 / (white**2 + restless), 0)
        self._sums = np.zeros((4, residual.shape[1], len(residual) + 1))
        parts = self.weight, np.where(valid, residual * self.weight, 0), valid, self.weight**2 * restless
        np.cumsum([part.T for part in parts], axis=2, out=self._sums[:, :, 1:])

    def compare(self, start: Integers, split: Integers, end: Integers) -> "Contrast":
        first, middle, last = (self._sums.take(seats, axis=2).swapaxes(1, 2) for seats in (start, split, end))
        after, before = last - middle, middle - first
        # One or two blocks are a poor reference, and then the expectation counts for more.
        trust = before[2] / (before[2] + 2)
        weight = np.maximum(before[0], 1e-30)
        level, share = before[1] / weight * trust, tuning.BEFORE_WEIGHT * trust
        change = after[1] / after[0] - tuning.BEFORE_WEIGHT * level
        # What a transient leaves in one block, it leaves in the next few too.
        together = (np.minimum(after[2], tuning.TRANSIENT_LASTS) - 1) * after[3] / after[0] ** 2
        plain = 1 / after[0] + share**2 / weight
        return Contrast(change, plain + together, plain, level, after[2], trust)


class Contrast(NamedTuple):
    """Windows × signals."""

    change: Floats
    variance: Floats  # from white noise and transients alone
    plain: Floats  # the same if every block were independent
    level: Floats  # of the blocks before
    count: Floats  # type: ignore[assignment]
    trust: Floats  # 0 to 1: how much there was before


def blocks_before(window: Integers) -> Integers:
    return np.minimum(window + tuning.BLOCKS_BEFORE, tuning.KEPT_BLOCKS - LONGEST_WINDOW)


class Noise(Struct):
    """Each has an entry for each signal along its last axis. Saved, so a new field needs a default."""

    white: Floats  # standard deviation from block to block
    blocks: Floats  # that it was learned from
    wander: Floats  # standard deviation of the bins about their fit, beyond the white noise
    slow: Floats  # for each window: the variance of a contrast, beyond the white noise
    windows: Floats  # how many of each that was learned from
    onward: Floats = field(default_factory=lambda: np.zeros(1))  # share of the changes that go the way of the last
    # For both flows and both pressures: the share of the blocks in which it goes on in a straight line.
    straight: Floats = field(default_factory=lambda: np.full(4, np.nan))

    @classmethod
    def unknown(cls, signals: int) -> "Noise":
        each, table = np.ones(signals), np.zeros((2, len(_WINDOWS), signals))
        return cls(tuning.FIRST_WHITE * each, 0 * each, tuning.FIRST_WANDER * each, table[0], table[1])

    @property
    def spread(self) -> Floats:
        """Of one block, by which it is given its weight.

        Smoothed values have no white noise, and are no surer for it.
        """
        return np.asarray(np.hypot(self.white, self.wander / 2))

    @property
    def is_smooth(self) -> Booleans:
        """Where the values have been filtered, compressed or held."""
        strays = self.slow_variances()[0] > np.maximum(tuning.STRAYS * self.white, 2 * tuning.LEAST_WANDER) ** 2
        # A logger treats all its values alike. One straight meter is only a damped one.
        is_logged = np.fmin(np.fmin(*self.straight[:2]), np.fmax(*self.straight[2:])) > tuning.STRAIGHT
        # Brief runs leave few straight stretches, but some in each pressure and in the calmer meter.
        is_logged |= np.minimum(np.fmax(*self.straight[:2]), np.fmin(*self.straight[2:])) > tuning.SOMETIMES_STRAIGHT
        is_drawn = (self.onward > tuning.SMOOTH) | is_logged
        return np.asarray(strays | is_drawn | (self.white < 1.5 * tuning.LEAST_WHITE))

    @property
    def may_be_compressed(self) -> bool:
        """A line that is never steady leaves few straight stretches to know it by."""
        return bool((self.straight[:2] > tuning.SOMETIMES_STRAIGHT).any())

    def forget_pace(self) -> None:
        """At another sampling rate, a block is another thing."""
        self.blocks, self.windows = 0 * self.blocks, 0 * self.windows

    def learn_white(self, residual: Floats, restless: Floats) -> None:
        found, count = white_of(residual, restless, self.white * (self.blocks > 0))
        found = np.where(count < tuning.SMALL_BATCH * self.blocks, np.minimum(found, tuning.WINSOR * self.white), found)
        # What was learned before the transients were known may be far too large, and is then soon forgotten.
        quieter = (
            (count >= tuning.BLOCKS_BEFORE)
            & (found < self.white / tuning.QUIETER)
            & (self.blocks < tuning.NOISE_MEMORY / 2)
        )
        self.blocks = np.minimum(self.blocks, np.where(quieter, count / 2, tuning.NOISE_MEMORY)) + count
        share = count / np.maximum(self.blocks, 1)
        changes = np.diff(np.where(restless < self.white**2, residual, np.nan), axis=0)
        turns = changes[1:] * changes[:-1]
        onward = ((turns > 0).sum(axis=0) + 1) / ((turns == turns).sum(axis=0) + 3)  # a third, for white noise
        self.onward = share * onward + (1 - share) * self.onward
        self.white = np.maximum(np.sqrt(share * found**2 + (1 - share) * self.white**2), tuning.LEAST_WHITE)

    def learn_straight(self, values: Floats) -> None:
        """`values` is blocks × both flows and both pressures; flows are NaN at rest. This needs no calm stretch."""
        bends = np.abs(np.diff(values, 2, axis=0))
        bends = np.maximum(bends[1:], bends[:-1])
        count = (bends == bends).sum(axis=0)
        known, share = np.fmax(self.straight, 0), np.minimum(count / max(self.blocks.max(), 1), 1)
        found = known + share * ((bends <= tuning.LEAST_WHITE).sum(axis=0) / (count + 1) - known)
        self.straight = np.where(count > 0, found, self.straight)

    def learn_slow(self, residual: Floats, restless: Floats, new: int) -> None:
        """From the windows that end in the last `new` of these blocks."""
        total = len(residual)
        ends = [
            np.arange(total, max(total - new, 2 * window + tuning.BLOCKS_BEFORE - 1), -(window // 2))
            for window in tuning.WINDOWS
        ]
        which, end = np.repeat(np.arange(len(ends)), [len(each) for each in ends]), np.concatenate(ends)
        if not len(end):
            return
        split = end - _WINDOWS[which]
        found = Windows(residual, self.spread, restless).compare(
            np.maximum(split - blocks_before(_WINDOWS[which]), 0), split, end
        )
        slow = self.slow_variances()[which]
        expected = found.variance + slow
        # Windows overlap by half, and one in a transient says little of the slow noise.
        calm = (self.spread**2 * 1.4 / _WINDOWS[which, None] + slow) / expected
        weight = np.minimum(calm, 1) ** 2 * np.minimum(new / _WINDOWS[which, None], 0.7)
        usable = (found.count >= 2) & (found.trust > 0.5) & (found.change == found.change)
        limit = tuning.WINSOR**2 * expected * np.where(self.windows[which] > tuning.PRIOR_WINDOWS, 1, 100)
        excess = np.minimum(found.change**2, limit) - found.variance
        grouping = (which == np.arange(len(_WINDOWS))[:, None]).astype(float)
        count, summed = grouping @ np.where(usable, weight, 0), grouping @ np.where(usable, weight * excess, 0)
        kept = np.minimum(self.windows, tuning.WINDOW_MEMORY)
        self.windows = kept + count
        self.slow = (kept * self.slow + summed) / np.maximum(self.windows, 1e-9)

    def learn_wander(self, bins: Bins, residual: Floats, share: float, usual_flow: float) -> None:
        """From the bins about their fit, which count for this `share` of all that is known."""
        signals, square = len(self.white), (residual / bins.scale) ** 2
        # A bin may hold the same moment of every transient, and then nothing of that averages out.
        white = (1 / bins.weight + bins.restless) / bins.scale**2
        counts = np.minimum(bins.count, tuning.FULL_BIN) * (
            (bins.signal != BALANCE) | (np.abs(bins.flow) > 2 * tuning.TRICKLE * usual_flow)
        )
        wander = self.wander[bins.signal] ** 2
        if share == 1:  # nothing is known yet, so the usual bin says what an odd one is
            for signal in np.unique(bins.signal).tolist():
                own = bins.signal == signal
                wander[own] = max(
                    2 * weighted_quantile((square - bins.restless / bins.scale**2)[own], counts[own]),
                    tuning.LEAST_WANDER**2,
                )
        weight = counts * (wander / (wander + white)) ** 2
        limit = tuning.WINSOR**2 * (wander + white)
        count, total = bins.total(1 + 0 * weight, signals), bins.total(weight, signals)
        found = bins.total(weight * (np.minimum(square, limit) - white), signals) / np.maximum(total, 1e-30)
        found *= count / np.maximum(count - 2, 1)  # the fit has taken some of it
        moved = np.where((count > 3) & (total > 0), share, 0)
        self.wander = np.sqrt(np.maximum(moved * found + (1 - moved) * self.wander**2, tuning.LEAST_WANDER**2))

    def slow_variances(self) -> Floats:
        """Windows × signals."""
        prior = tuning.WANDER_IN_STEP * self.wander**2
        found = (tuning.PRIOR_WINDOWS * prior + self.windows * self.slow) / (tuning.PRIOR_WINDOWS + self.windows)
        return np.asarray(np.maximum(found, tuning.WANDER_IN_STEP / 2 * prior))

    def at(self, table: Floats, blocks: Integers) -> Floats:
        """A table of windows × signals, for windows of any length."""
        place = np.interp(np.log(blocks), np.log(_WINDOWS), np.arange(len(_WINDOWS)))
        lower = np.minimum(place.astype(np.int64), len(_WINDOWS) - 2)
        return np.asarray(table[lower] + (table[lower + 1] - table[lower]) * (place - lower)[:, None])

    def sigmas(self, blocks: Integers) -> Floats:
        """That a step must pass: more while the noise itself is poorly known, as with Student's t."""
        freedom = tuning.PRIOR_WINDOWS + self.at(self.windows, blocks)
        caution = np.minimum(1 + (tuning.SIGMAS**2 + 1) / (4 * freedom), tuning.MOST_CAUTION + 10 / (self.blocks + 5))
        # Longer windows give chance fewer tries.
        square = tuning.SIGMAS**2 - tuning.FEWER_TRIES * np.log(np.maximum(blocks / _WINDOWS[0], 1))
        return np.asarray(np.sqrt(square[:, None]) * caution)


def white_of(residual: Floats, restless: Floats, known: Floats) -> tuple[Floats, Floats]:
    """Each signal's scatter from block to block where the line is calmest, and how many blocks show it."""
    found, counts = np.zeros((2, residual.shape[1]))
    valid = residual == residual
    for signal in np.flatnonzero(valid.sum(axis=0) > 5).tolist():
        values, unrest = (each[:, signal][valid[:, signal]] for each in (residual, restless))
        own, disturbed = np.abs(values[1:] - values[:-1]), unrest[1:] + unrest[:-1]
        if disturbed.any():
            own = own[disturbed <= max(np.sort(disturbed)[max(len(own) // 4, 4)], known[signal] ** 2 / 4)]
        usual = max(1.5 * float(np.sort(own)[len(own) // 2]), 1.4 * known[signal], min(own.sum() / len(own), 0.5))
        clipped = np.minimum(own, tuning.WINSOR * usual)
        found[signal], counts[signal] = np.sqrt(clipped @ clipped / len(own) / 2), len(own)
    return found, counts
