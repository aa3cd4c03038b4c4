"""What is remembered of one pipe. It is saved, so a new field needs a default."""

from typing import Literal, Self

import numpy as np
from msgspec import Struct, field

from pipetwin_core.common.arrays import Floats
from pipetwin_core.common.times import SECOND
from pipetwin_core.detect.forward.healthy import Healthy, as_configured
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.infer.belief import Belief, Change, Episode
from pipetwin_core.detect.learn.bins import no_bins
from pipetwin_core.detect.learn.noise import Noise
from pipetwin_core.detect.learn.transients import Transients
from pipetwin_core.detect.learn.trend import Trend
from pipetwin_core.detect.stream.streaks import Trouble
from pipetwin_core.model.findings import Alert, Baseline


class Learning(Struct):
    """Until the baseline is complete. The lists are for the balance and for the loss."""

    bins: Floats
    start: int | None = None
    until: int | None = None
    chosen: bool = False  # the user gave that end
    watched: list[float] = field(default_factory=lambda: [0.0, 0.0])  # seconds with the sensors that it needs
    blocks: int = 0
    due: int = 0  # when there may next be enough
    gap_accepted: bool = False  # a meter was recalibrated, so the user knows how they differ


class Loss(Struct):
    """What a fault has taken from the balance."""

    counted_to: int
    volumes: list[tuple[int, float]]  # so far, at times through the last day
    flow: float = 0.0


class State(Struct, kw_only=True):
    healthy: Healthy
    learning: Learning
    baseline: Baseline | None = None
    noise: Noise
    transients: Transients
    trend: Trend = field(default_factory=Trend)
    belief: Belief
    change: Change | None = None
    bins: Floats  # of the present: one horizon, or since the last step
    since: int = 0  # that step

    read: int = 0  # how many of the kept blocks are in the bins
    pace: float = 0.0  # seconds for each block
    checked_at: int = 0
    assessed_at: int = 0
    centre: Floats  # where the watch takes each residual to lie
    suspicious: bool = False  # a step may be under way
    seen_once: bool = False  # the last weighing found a slow fault, which the next must confirm
    unjudged: list[float] = field(default_factory=lambda: [0.0, 0.0])  # seconds of flow with no balance, and no loss

    alerts: dict[str, Alert] = {}  # the open ones
    losses: dict[str, Loss] = {}  # by the episode's key
    stated: dict[str, float] = {}  # the size that each alert last gave
    peak: float = 0.0  # of the fouling, while its alert stands
    below_since: int | None = None  # when the fouling fell to where its alert clears
    cleaning_recorded: int | None = None
    cleaning_check: Literal["checking", "not confirmed"] | None = None
    blind: str | None = None

    longest: Floats  # troubles × channels: the longest streak that has ended by itself, in blocks
    slopes: list[float] = field(default_factory=lambda: [0.0, 0.0])  # Pa of each end's pressure, for each m³/s
    pauses: list[tuple[int, float]] = []  # the latest long intervals: when, and seconds
    silence_ended: int = 0

    @property
    def young_fault(self) -> Episode | None:
        """What the young step was last put down to."""
        if not self.change:
            return None
        stood = [(each.number, each.causes) for each in self.change.before.episodes]
        return next((each for each in self.belief.episodes if (each.number, each.causes) not in stood), None)

    @property
    def outlet_lag(self) -> float | None:
        return self.transients.outlet_lag(self.pace, self.slopes)

    def is_young_since(self, time: int) -> bool:
        """Whether the young step came at about that time, or later."""
        return self.change is not None and self.change.onset >= time - 2 * self.pace * SECOND

    @classmethod
    def new(cls, instruments: Instruments) -> Self:
        layout = instruments.layout
        return cls(
            healthy=as_configured(instruments),
            learning=Learning(no_bins(layout)),
            noise=Noise.unknown(layout.signals),
            transients=Transients.unknown(layout.signals),
            belief=Belief.healthy(layout),
            bins=no_bins(layout),
            centre=np.zeros(layout.signals),
            longest=np.zeros((len(Trouble), instruments.pipe.width)),
        )
