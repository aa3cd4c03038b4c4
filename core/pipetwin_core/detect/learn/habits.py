"""What each sensor does when it is sound, and so how long a streak must be to be a fault.

That is several times longer than any that this sensor has ended by itself, which leaves alone a sensor that is coarse,
slow, or sent only on change.
"""

from functools import cached_property

import numpy as np

from pipetwin_core.common.arrays import Booleans, Integers, columns
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import BALANCE, LOSS, REST, Field
from pipetwin_core.detect.learn.bins import Bins
from pipetwin_core.detect.saved.state import State
from pipetwin_core.detect.stream.streaks import NEVER, Streak, Trouble
from pipetwin_core.model.pipe import Quantity, Sensor

_HOUR, _DAY = 3600.0, 86400.0


class Habits:
    def __init__(self, instruments: Instruments, state: State, streak: Streak) -> None:
        self._own, self._state, self._streak = instruments, state, streak
        self.pace = max(state.pace or instruments.block, 1e-3)

    def limits(self) -> Integers:
        """Troubles × channels, in blocks."""
        longest = self._state.longest
        found = np.full(longest.shape, float(NEVER // 2))
        for sensor in self._own.pipe.sensors:
            if sensor.quantity != Quantity.SIGNAL:
                stuck, absent, outside, _ = longest[:, sensor.channel].tolist()
                if self.is_lively(sensor):
                    found[Trouble.STUCK, sensor.channel] = self._stuck_from(sensor, stuck)
                found[Trouble.ABSENT, sensor.channel] = self._absent_from(sensor, absent)
                found[Trouble.OUTSIDE, sensor.channel] = max(tuning.TIMES_LONGEST * outside, tuning.LEAST_OUTSIDE)
        found[Trouble.IGNORED, 0] = max(
            2 * longest[Trouble.IGNORED, 0], tuning.LONG_IGNORED / self.pace, tuning.LEAST_STEP_BLOCKS
        )
        return np.asarray(np.ceil(found), dtype=np.int64)

    def _stuck_from(self, sensor: Sensor, longest: float) -> float:
        # A tank may stay full, and an offtake's meter rests between draws.
        may_rest = sensor.quantity == Quantity.LEVEL or sensor in self._own.pipe.offtakes
        coarse = may_rest or self.is_coarse(sensor) or (bool(self._own.counters) and not sensor.totaliser)
        seconds = max(
            (tuning.SLOW_STUCK_DAYS[longest * self.pace > tuning.LONG_REST] * sensor.slow + coarse) * _DAY,
            sensor.hold or 0,
            tuning.LONGEST_OUTAGE * ([sensor] in self._own.stations or self._is_new or self.may_be_link(sensor)),
        )
        least = tuning.LEAST_STUCK * (tuning.FILLED_GAPS if self.pace >= _HOUR / 2 else 1)
        return float(max(tuning.TIMES_LONGEST ** (1 + coarse) * longest, least, seconds / self.pace))

    def _absent_from(self, sensor: Sensor, longest: float) -> float:
        chosen = self._own.pipe.silent_after
        # One that was heard only at the very start may just be slower than the rest.
        is_unheard = self._state.learning.blocks < tuning.LIVELY and not longest
        slow = sensor.slow or sensor.totaliser or is_unheard
        wait = max(chosen or tuning.SILENCE[0], tuning.SILENCE[1] * slow, sensor.hold or 0) / self.pace
        return max(2 * longest, wait, 2) if chosen else max(tuning.TIMES_LONGEST * longest, tuning.LEAST_ABSENT, wait)

    def may_be_link(self, sensor: Sensor) -> bool:
        """Whether a lost link could pass for this sensor's sticking. Counters' intervals hide how a line is logged."""
        return bool(self._own.counters) or self._state.noise.may_be_compressed or self.is_coarse(sensor)

    def is_lively(self, sensor: Sensor) -> bool:
        return bool(self._streak.moves[0, sensor.channel] >= tuning.LIVELY)

    def is_coarse(self, sensor: Sensor) -> bool:
        """It may stand still for as long as the process is steady."""
        signal = BALANCE if self._own.two_meters and sensor.quantity == Quantity.FLOW else LOSS
        has_rested = self._state.longest[Trouble.STUCK, sensor.channel] > tuning.COARSE
        ends = zip(self._own.ends, self._state.noise.straight[Field.PRESSURE_IN :], strict=True)
        is_drawn = sensor.quantity == Quantity.PRESSURE and any(
            end and end.quantity == Quantity.PRESSURE and share > tuning.STRAIGHT for end, share in ends
        )
        return bool(has_rested or is_drawn or self._is_smooth[signal])

    @cached_property
    def _is_smooth(self) -> Booleans:
        """Until each sensor's habits are known, what one signal shows of the logging goes for all."""
        found = self._state.noise.is_smooth
        return found | (found[:REST].any() and self._is_new)

    @property
    def _is_new(self) -> bool:
        return not self._state.baseline and self._state.learning.blocks < tuning.NOISE_MEMORY


def learn_slopes(state: State, bins: Bins) -> None:
    """How each end's pressure follows the flow, once that has varied. One that a tank holds does not follow it."""
    bins = bins.take((bins.signal != BALANCE) & (bins.signal <= REST))
    share = bins.count / max(bins.count.sum(), 1)
    flow = bins.flow - share @ bins.flow
    if (variance := share @ flow**2) > (tuning.SURGE / 2 * state.healthy.usual.flow) ** 2:
        pressures = columns(bins.pressure_in, bins.pressure_out)
        known = pressures == pressures
        pressures = np.where(known, pressures - share @ np.where(known, pressures, 0) / (share @ known), 0)
        variances, covariances = (share * flow**2) @ known, (share * flow) @ pressures
        follows = covariances**2 > tuning.FOLLOWS * variances * (share @ pressures**2)
        state.slopes = np.where(variances > variance / 2, follows * covariances / variances, state.slopes).tolist()
