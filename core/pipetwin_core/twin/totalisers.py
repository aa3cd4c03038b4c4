"""Turn a pipe's counts into mean flows, and give each flow the mean pressures of the same interval."""

import math

import numpy as np
from msgspec import Struct, field

from pipetwin_core.common.arrays import Floats
from pipetwin_core.common.times import SECOND
from pipetwin_core.model.pipe import Pipe, Quantity
from pipetwin_core.model.readings import Channel, held_flag
from pipetwin_core.twin.sensors import FASTEST, end_sensor

_ENOUGH_STEPS = 100  # of a coarse count in one interval: rounding then costs 0.4 % of the flow
_LONGEST_WAIT = 3600.0  # seconds, for those steps
_LONGEST_STANDSTILL = 600.0  # seconds without any step after which the pipe is taken to be at rest
_AS_BEFORE = 0.1  # share by which a flow may move, and still not be a burst that takes all of it
_PAIRS_SHOW = 2.0  # the pairs of a run of two readings show half of what its squares do
_EVEN = 0.01  # share by which an uneven flow may raise the loss unheeded. The rounding of its steps does as much
_GAP = 3.5  # times the pause before it. The pressures at the two ends of a gap say nothing of its middle


class Unevenness(Struct):
    """How the flow went from reading to reading. The loss goes with its mean square, and not with its mean.

    Each is a sum over the pauses, weighted by their seconds.
    """

    seconds: float = 0.0
    flow: float = 0.0
    square: float = 0.0
    paired_seconds: float = 0.0
    paired: float = 0.0  # each flow times the one before
    last: float = math.nan

    def add(self, flow: float, pause: float) -> None:
        if flow == flow:
            self.seconds += pause
            self.flow += flow * pause
            self.square += flow * abs(flow) * pause
            if self.last == self.last:
                self.paired_seconds += pause
                self.paired += flow * abs(self.last) * pause
        self.last = flow

    def running(self) -> float:
        """The share of the time for which one steady flow would run, to give the same volume and mean square."""
        if not self.paired_seconds or not (even := self.flow * abs(self.flow) / self.seconds**2):
            return 1.0
        square, paired = self.square / self.seconds / even - 1, self.paired / self.paired_seconds / even - 1
        square += (square - paired) / 2  # what a start or a stop between two readings hides, on average
        # Rounding, and a count that comes late, raise the squares too. Only real runs raise the pairs.
        excess = min(square, _PAIRS_SHOW * paired)
        return 1 / (1 + excess) if excess > _EVEN else 1.0


class Interval(Struct):
    """The one that is open. Saved, so a new field needs a default."""

    start: int
    counts: list[float]  # at its start
    sums: list[float]  # of each other sensor's value × seconds
    seconds: list[float]
    time: int  # of the last reading, and its values
    values: list[float]
    pause: float = math.inf  # seconds before that reading
    steps: list[int] = []  # the finest step that each count has shown, in thousandths of its own unit
    rates: list[float] = []  # of the interval before
    latest: list[float] = []  # the counts of the last reading
    unevenness: Unevenness = field(default_factory=Unevenness)


class Totalisers:
    def __init__(self, pipe: Pipe, density: float) -> None:
        self.interval: Interval | None = None
        self._counters = [sensor for sensor in pipe.sensors if sensor.totaliser]
        self._others = [
            sensor.channel
            for sensor in pipe.sensors
            if not sensor.totaliser and sensor.quantity in (Quantity.FLOW, Quantity.PRESSURE, Quantity.LEVEL)
        ]
        self._held = sum(held_flag(sensor.channel) for sensor in self._counters if not sensor.hold)
        self._ends = [  # each counter, and the transmitter that shares its link
            (self._counters.index(meter), self._others.index(end.channel) if end else None)
            for meter, end in ((pipe.sensor(Channel(side)), end_sensor(pipe, side)) for side in (0, 1))
            if meter in self._counters and meter
        ]
        self._meters = [at for at, channel in enumerate(self._others) if channel <= Channel.FLOW_OUT]
        widest = float(pipe.line.pieces.area.max())
        self._fastest = [FASTEST * widest * (density if sensor.mass_flow else 1) for sensor in self._counters]

    def means(self, time: list[int], flags: list[int], values: Floats) -> tuple[Floats, Floats]:
        """`values`, with mean rates in place of the counts where an interval ends, and NaN where none does.

        Also the share of each interval for which the liquid ran.
        """
        counters = [sensor.channel for sensor in self._counters]
        result = np.column_stack([values, np.ones(len(values))])
        result[:, counters] = np.nan
        rows = zip(time, flags, values[:, counters].tolist(), values[:, self._others].tolist(), strict=True)
        for row, (now, flag, counts, others) in enumerate(rows):
            if ended := self._add(now, [math.nan] * len(counts) if flag & self._held else counts, others):
                result[row, [*counters, *self._others, -1]] = ended
        return result[:, :-1], result[:, -1]

    def _add(self, now: int, counts: list[float], values: list[float]) -> list[float] | None:
        old, nothing = self.interval, [0.0] * len(values)
        if old is None:
            unknown = [math.nan] * len(counts)
            self.interval = Interval(now, counts, nothing, nothing, now, values, math.inf, [0] * len(counts), unknown)
            return None
        pause, elapsed = (now - old.time) / SECOND, (now - old.start) / SECOND
        # Straight lines between the readings; one that lacks a value takes its neighbour's.
        middles = [b if a != a else a if b != b else (a + b) / 2 for a, b in zip(old.values, values, strict=True)]
        old.sums = [
            total + mean * pause if mean == mean else total for total, mean in zip(old.sums, middles, strict=True)
        ]
        old.seconds = [total + pause * (mean == mean) for total, mean in zip(old.seconds, middles, strict=True)]
        gains = [self._gain(old, number, count, elapsed) for number, count in enumerate(counts)]
        shares = [
            gain / (rate * elapsed) if rate * elapsed else math.nan for gain, rate in zip(gains, old.rates, strict=True)
        ]
        is_frozen = elapsed < _LONGEST_WAIT and self._is_frozen(old, counts, values, shares)
        old.unevenness.add(self._flow(old, counts, middles, pause), pause)
        old.latest = [new if new == new else last for new, last in zip(counts, old.latest or counts, strict=True)]
        gap, old.time, old.values, old.pause = pause > _GAP * max(old.pause, 60), now, values, pause
        if not gap and (is_frozen or not self._is_due(old, counts, gains, elapsed)):
            return None
        means = [total / seconds if seconds else math.nan for total, seconds in zip(old.sums, old.seconds, strict=True)]
        old.rates = [math.nan if gap else gain / elapsed for gain in gains]
        running, old.unevenness = old.unevenness.running(), Unevenness(last=old.unevenness.last)
        old.start, old.counts, old.sums, old.seconds = now, counts, nothing, nothing
        return [*old.rates, *means, running]

    def _flow(self, interval: Interval, counts: list[float], values: list[float], pause: float) -> float:
        """Since the last reading, at one end of the line. NaN across a reset."""
        if self._meters:
            return values[self._meters[0]]
        number = self._ends[0][0]
        gain = counts[number] - (interval.latest or interval.counts)[number]
        return gain / pause if abs(gain) < self._fastest[number] * pause else math.nan

    def _is_frozen(self, interval: Interval, counts: list[float], values: list[float], shares: list[float]) -> bool:
        """A running counter has stopped, and nothing else has changed: its link is down, and it will catch up.

        `shares` are what each has gained, over what it would have at its last rate.
        """
        runs_on = [counter for counter, _ in self._ends if abs(shares[counter] - 1) < _AS_BEFORE]
        runs_on += [-1 for at in self._meters if abs(values[at] - interval.values[at]) < _AS_BEFORE * abs(values[at])]
        return bool(interval.latest) and any(
            counts[counter] == interval.latest[counter]
            and abs(interval.rates[counter]) > 0
            and (set(runs_on) - {counter} or (other is not None and values[other] == interval.values[other]))
            for counter, other in self._ends
        )

    def _is_due(self, interval: Interval, counts: list[float], gains: list[float], elapsed: float) -> bool:
        if any(new != new and old == old for old, new in zip(interval.counts, counts, strict=True)):
            return elapsed > _LONGEST_WAIT and any(count == count for count in counts)  # wait for the late counter
        steps = [
            abs(gain) / self._unit(number) / step
            for number, (gain, step) in enumerate(zip(gains, interval.steps, strict=True))
            if gain == gain and step and self._counters[number].at is None
        ]
        if not any(gain for gain in gains if gain == gain):
            return any(count == count for count in counts) and (
                elapsed >= _LONGEST_STANDSTILL or all(gain != gain for gain in gains)
            )
        return elapsed >= _LONGEST_WAIT or not steps or max(steps) >= _ENOUGH_STEPS

    def _unit(self, number: int) -> float:
        return abs(self._counters[number].unit_scale * self._counters[number].scale) / 1000

    def _gain(self, interval: Interval, number: int, count: float, elapsed: float) -> float:
        """What has passed since the interval began. NaN after a reset or a change of meter."""
        before, unit = interval.counts[number], self._unit(number) * 1000
        gain, expected = count - before, interval.rates[number] * elapsed
        if gain < -abs(expected) and 0 < before / unit < 1e18 and count < before / 2:
            # A register rolls over at a power of ten or of two, and the flow then goes on as it was.
            ends = (base ** math.ceil(math.log(before / unit, base)) * unit for base in (10, 2))
            return next((gain + end for end in ends if abs(gain + end - expected) <= expected / 2), math.nan)
        if not abs(gain) <= self._fastest[number] * elapsed + unit:
            return math.nan
        interval.steps[number] = math.gcd(interval.steps[number], round(abs(gain) / unit * 1000))
        return gain
