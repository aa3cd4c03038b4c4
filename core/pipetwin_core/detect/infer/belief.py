"""What is believed of a pipe now, and what a cause may go by. The structs are saved, so a new field needs a default."""

from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from typing import Self

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from pipetwin_core.common.arrays import Floats
from pipetwin_core.common.times import describe_instant
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.healthy import Healthy, Shapes
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import Layout, weighted
from pipetwin_core.model.findings import Weighed
from pipetwin_core.units.display import Display

EPISODE = "episode "


class Episode(Struct, kw_only=True):
    """A fault that stands."""

    number: int  # it stays the same if the cause is revised
    cause: str  # the module in `causes/`
    subject: str = ""  # which sensor or span, if the cause has several
    title: str
    onset: int
    sudden: bool
    effect: Floats  # signals × features
    size: float  # in the unit of the cause's shapes
    error: float
    rate: float = 0.0  # of its size, for each second
    places: Floats = field(default_factory=lambda: np.ones(1))  # the chance of each of its shapes
    placed: bool = True  # for good: by the loss just before it and just after
    beneath: float = 0.0  # the fouling when it began
    drained: float = 0.0  # Pa by which it lowered the pressure at rest
    causes: tuple[Weighed, ...] = ()
    leak_chance: float = 0.0  # that it is a leak after all
    leak_size: float = 0.0  # as a share of the usual flow, if so
    earlier: "Episode | None" = None  # what it was before a further step. Its effect and size include that

    @property
    def key(self) -> str:
        """Of its alert."""
        return f"{EPISODE}{self.number}"

    @property
    def parts(self) -> list["Episode"]:
        """One for each alert. Two leaks are followed as one, but each has its own onset, size and place."""
        if not self.earlier:
            return [self]
        size = self.size - self.earlier.size
        return [*self.earlier.parts, replace(self, size=size, effect=self.effect * size / self.size)]


class Belief(Struct, kw_only=True):
    """Fouling is a share of each span's healthy loss."""

    time: int = 0
    episodes: list[Episode] = []
    fouling: Floats
    error: float = 0.0  # of the whole line's
    measured: int = 0  # when the loss was last evidence
    anchor: Floats  # the fouling when nothing else could account for it
    ratchet: Floats  # the most that it has been since the last cleaning
    cleanest: float = 0.0
    cleaned: bool = False  # since the last step
    mix: tuple[float, float] = (0.5, 9.0)  # 0 for a deposit and 1 for roughness, with its error
    drift: Floats  # a table: how far the instruments have wandered, within their accuracy
    held: Floats  # the same when the standing faults began
    doubts: Floats
    odd_rest: bool = False  # the pressure at rest is not what the rest would make it

    @classmethod
    def healthy(cls, layout: Layout) -> Self:
        none, table = np.zeros(layout.spans), layout.blank()
        return cls(fouling=none, anchor=none, ratchet=none, drift=table, held=table, doubts=layout.blank(0))

    @property
    def parts(self) -> list[Episode]:
        return [part for episode in self.episodes for part in episode.parts]

    def expected(self, healthy: Healthy, shapes: Shapes) -> Floats:
        table = healthy.table + self.drift
        if self.fouling.any():
            table = table + weighted(self.fouling, shapes.fouling)
        return sum((episode.effect for episode in self.episodes), table)


class Change(Struct, kw_only=True):
    """A step that is still being weighed. Everything after it is compared with the belief just before it."""

    onset: int
    before: Belief
    level: Floats  # each signal's residual just before it
    blocks: int = 0  # since the step
    weighings: int = 0
    in_balance: bool = False  # the meters showed it
    unseen: float = 0.0  # seconds before it, in which the loss was not seen
    stopped: bool = False  # it came across a stop or a gap
    warming: float = 0.0  # K by which the temperature jumped with it
    idle: dict[str, bool] = {}  # offtakes whose meters have shown nothing since, and whether they stopped just then
    draws: dict[str, float] = {}  # what each offtake last took, as a share of the usual flow
    recalibrated: Floats = field(default_factory=lambda: np.empty(0))  # doubts that become part of the baseline
    corrected: Floats = field(default_factory=lambda: np.empty(0))  # and the table that they come to


def patience(unruly: float) -> float:
    """From 0 for a pipe that follows the model, to 1 for one whose loss has a life of its own."""
    return min(max(unruly / tuning.SHAPE_SCATTER - 1, 0), 1)


@dataclass(frozen=True)
class Scene:
    """All that a cause may go by."""

    instruments: Instruments
    healthy: Healthy
    shapes: Shapes
    belief: Belief  # the one to compare with; in a report, the present one
    change: Change | None  # None while only slow changes are looked for
    now: int
    zone: tzinfo
    horizon: float  # seconds of readings that make up the present
    scatter: float  # by which this pipe's friction moves from week to week, as a share
    unruly: float  # and by which its loss strays from the model
    rate: float  # of the fouling, for each second
    cleaning_recorded: bool

    @cached_property
    def show(self) -> Display:
        temperature = self.healthy.usual.temperature
        return Display(self.instruments.pipe, temperature if temperature == temperature else None)

    def when(self, time: float) -> str:
        return describe_instant(int(time), self.zone)

    @cached_property
    def fouling(self) -> float:
        return float(self.shapes.span_shares @ self.belief.fouling)

    @cached_property
    def restricted(self) -> float:
        """The share that standing restrictions add to the loss."""
        return sum(episode.size for episode in self.belief.episodes if episode.cause == "restriction")

    @property
    def shape_odds(self) -> float:
        """Against a cause that shows only in how the loss follows the flow. Where that scatters, it shows nothing."""
        return -min((self.unruly / tuning.SHAPE_SCATTER) ** 2, tuning.MOST_SHAPE_ODDS)

    @property
    def patience(self) -> float:
        return patience(self.unruly)

    def outflow(self, position: Floats, drivers: Floats) -> Floats:
        return self.shapes.outflow(position, drivers, self.belief.fouling + self.restricted)

    def near(self, start: float, end: float) -> str:
        """The landmarks around a stretch, to follow its distances in a sentence."""
        marks = sorted(self.instruments.pipe.landmarks, key=lambda mark: mark.at)
        if not marks:
            return ""
        before, after = (
            [mark.name for mark in marks if mark.at <= start],
            [mark.name for mark in marks if mark.at >= end],
        )
        if before and after and not any(start < mark.at < end for mark in marks):
            return f", between {before[-1]} and {after[0]}" if before[-1] != after[0] else f", at {after[0]}"
        nearest = min(marks, key=lambda mark: abs(mark.at - (start + end) / 2))
        if start <= nearest.at <= end:
            return f", around {nearest.name}"
        gap = self.show.length.text(min(abs(nearest.at - start), abs(nearest.at - end)), 2)
        return f", from {gap} after {nearest.name}" if nearest.at < start else f", up to {gap} before {nearest.name}"

    def span(self, number: int) -> tuple[tuple[float, float] | None, str]:
        """A span's ends, and the same in a sentence. Nothing on a line without taps."""
        stations, text = self.instruments.line.stations, self.show.length.text
        if len(stations) == 2:
            return None, ""
        start, end = stations[number : number + 2].tolist()
        names = ["the inlet", *(tap.name for tap in self.instruments.pipe.taps), "the outlet"]
        return (
            (start, end),
            f" It lies between {names[number]} and {names[number + 1]} ({text(start)} to "
            f"{text(end)}{self.near(start, end)}).",
        )
