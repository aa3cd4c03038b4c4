"""For how many blocks each sensor has been stuck, absent or out of range, and ignore_when has held."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pipetwin_core.common.arrays import Booleans, Floats, Integers
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.stream.blocks import Blocks
from pipetwin_core.detect.stream.runs import Array, Runs
from pipetwin_core.detect.stream.screen import Mark

NEVER = np.iinfo(np.int64).max
UNTIL_IT_ENDS = -1


class Trouble(IntEnum):
    STUCK = 0
    ABSENT = 1
    OUTSIDE = 2
    IGNORED = 3  # of the whole pipe, under channel 0


class Lengths(NamedTuple):
    """The streaks after each block of a batch, for the troubles and channels in which anything happens."""

    trouble: Integers
    channel: Integers
    length: Integers  # streaks × blocks
    ended: Integers  # the length of a streak that this block ended
    moves: Integers  # blocks × 2: the marks `CHANGED` and `FELL`


class Streak(NamedTuple):
    """One pipe's share of `Streaks`."""

    length: Integers
    ended: Integers
    limit: Integers
    moves: Integers

    def spoilt(self, instruments: Instruments) -> Floats:
        """For each field: 1 if a faulty sensor spoils it."""
        distrusted = (self.limit[: Trouble.IGNORED] == UNTIL_IT_ENDS).any(axis=0).tolist()
        faulty = [sensor for sensor in instruments.pipe.sensors if distrusted[sensor.channel]]
        return instruments.fields_of(faulty).astype(float) if faulty else np.zeros(instruments.layout.fields)


class Streaks:
    def __init__(self, pipes: Sequence[Instruments]) -> None:
        shape = len(pipes), len(Trouble), pipes[0].pipe.width
        self.length, self.ended = np.zeros((2, *shape), dtype=np.int64)
        self.limit = np.full(shape, NEVER)  # from which a checkup is due, or UNTIL_IT_ENDS
        self.moves = np.zeros((len(pipes), 2, shape[2]), dtype=np.int64)  # how often each sensor changed, and fell
        self._channels = np.arange(shape[2])
        fitted = [sum(1 << sensor.channel for sensor in each.pipe.sensors) for each in pipes]
        self._fitted = np.array(fitted, dtype=np.int64)
        self.memory: dict[str, Array] = {
            "streak": self.length,
            "streak_ended": self.ended,
            "streak_limit": self.limit,
            "moves": self.moves,
        }

    def of(self, index: int) -> Streak:
        return Streak(self.length[index], self.ended[index], self.limit[index], self.moves[index])

    def measure(self, blocks: Blocks, runs: Runs) -> Lengths:
        repeated, changed, _, present, sound, ignored = blocks.marks.T
        fitted = self._fitted[blocks.pipe]
        grows = np.array([repeated & ~changed, ~present, present & ~sound, ignored])
        grows[: Trouble.IGNORED] &= fitted * (1 - ignored)
        stops = np.array([changed, present, sound, 1 - ignored])
        carried = self.length[runs.pipes]
        waiting = (self.limit[runs.pipes] == UNTIL_IT_ENDS) | (carried > 0)
        active = np.bitwise_or.reduce(grows, axis=1)[:, None] >> self._channels & 1 | waiting.any(axis=0)
        # A flow that stands at zero is no streak, but a checkup may find that its meter is dead.
        active[Trouble.STUCK] |= np.bitwise_or.reduce(present & ~changed & fitted) >> self._channels & 1
        trouble, channel = np.nonzero(active)

        added, stopped = grows[trouble] >> channel[:, None] & 1, (stops[trouble] >> channel[:, None] & 1).astype(bool)
        carried = carried[:, trouble, channel].T
        added[:, runs.starts] += carried * ~stopped[:, runs.starts]
        total = np.cumsum(added, axis=1)
        begins = stopped.copy()
        begins[:, runs.starts] = True
        length = total - np.maximum.accumulate((total - added) * begins, axis=1)
        before = np.roll(length, 1, axis=1)
        before[:, runs.starts] = carried
        return Lengths(trouble, channel, length, before * stopped, blocks.marks[:, Mark.CHANGED : Mark.FELL + 1])

    def due(self, found: Lengths, rows: Integers, runs: Runs) -> Booleans:
        pipe = runs.pipes if len(runs.pipes) == 1 else runs.pipe
        length, limit = found.length[:, rows], self.limit[pipe, found.trouble[:, None], found.channel[:, None]]
        return np.asarray(np.where(limit == UNTIL_IT_ENDS, length == 0, length >= limit).any(axis=0))

    def advance(self, found: Lengths, rows: Integers, runs: Runs) -> None:
        own = runs.pipes, found.trouble[:, None], found.channel[:, None]
        self.length[own] = found.length[:, rows[runs.ends - 1]]
        self.ended[own] = np.maximum(self.ended[own], np.maximum.reduceat(found.ended[:, rows], runs.starts, axis=1))
        moved = found.moves[rows].T.copy()[:, None] >> self._channels[:, None] & 1
        self.moves[runs.pipes] += np.add.reduceat(moved, runs.starts, axis=2).transpose(2, 0, 1)

    def resume(self, found: Lengths, index: int, row: int, end: int) -> None:
        """A checkup after `row` may have set a streak going. Carry that on through this pipe's later rows."""
        for trouble, channel in zip(*np.nonzero(self.limit[index] == UNTIL_IT_ENDS), strict=True):
            at = np.flatnonzero((found.trouble == trouble) & (found.channel == channel))
            if trouble == Trouble.STUCK and (
                added := self.length[index, trouble, channel] - found.length[at, row].sum()
            ):
                moved = np.flatnonzero(found.moves[row + 1 : end, 0] >> channel & 1)
                stop = row + 1 + moved[0] if len(moved) else end
                found.length[at, row:stop] += added
                found.ended[at, stop : min(stop + 1, end)] += added
