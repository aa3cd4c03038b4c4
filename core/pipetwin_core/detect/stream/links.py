"""Values that repeat because the link to their station is down. They are old, and so no evidence.

A station is one end of the line, a tap or an offtake. Its link counts as down when it stands still, if it hardly ever
does. That leaves alone a station whose values are coarse, or sent only on change.
"""

from collections.abc import Sequence

import numpy as np

from pipetwin_core.common.arrays import Booleans, Integers
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.stream.runs import Array, Runs


class Links:
    def __init__(self, pipes: Sequence[Instruments]) -> None:
        self._bits = np.array(
            [[sum(1 << sensor.channel for sensor in station) for station in each.stations] for each in pipes]
        )
        # Readings in which it has changed, the times that it has come to stand still, and for how long it now does.
        self._changes, self._standstills, self._length = np.zeros((3, *self._bits.shape), dtype=np.int64)
        self.memory: dict[str, Array] = {
            "changes": self._changes,
            "standstills": self._standstills,
            "standstill": self._length,
        }

    def down(self, runs: Runs, changed: Integers, same: Integers, moving: Booleans, apart: Booleans) -> Booleans:
        """Rows × stations. `changed` and `same` have a bit for each channel, and `apart` marks meters that differ."""
        bits = self._bits[runs.pipes if len(runs.pipes) == 1 else runs.pipe]
        alive = changed[:, None] & bits != 0
        still = ~alive & (same[:, None] & bits != 0)
        found = np.zeros(alive.shape, dtype=bool)
        if still.any():  # a line at rest may well stand still from end to end
            still &= (moving | alive.any(axis=1))[:, None]
        for station in np.flatnonzero(still.any(axis=0) | self._length[runs.pipes].any(axis=0)).tolist():
            own, last = (runs.pipes, station), runs.ends - 1
            total = runs.total(still[:, station], self._length[own])
            length = total - runs.latest(alive[:, station], total, np.zeros(len(self._bits), dtype=np.int64))
            standstills = runs.total(still[:, station] & (length == 1), self._standstills[own])
            changes = runs.total(alive[:, station], self._changes[own])
            habit = standstills / (changes + 1)
            # Before it has a habit: several values stand still while another station's move on. Values that have never
            # moved may be constants, and count unless the other meter is far from them.
            has_several = bits[:, station] & (bits[:, station] - 1) != 0
            is_first = (standstills == 1) & ((changes > 0) | apart) & has_several & alive.any(axis=1)
            found[:, station] = (length > 1) & ((habit < tuning.LIVE_LINK) | is_first)  # once is chance
            self._length[own], self._standstills[own] = length[last], standstills[last]
        self._changes[runs.pipes] += np.add.reduceat(alive, runs.starts, dtype=np.int64)
        return found
