"""A line as it is built: sections end to end, with pressure taps and offtakes along them.

This is the only place that turns geometry and flow into loss. Positions are metres from the inlet. The line is cut into
pieces at every change of section, tap and offtake, so that one piece has one bore and carries one flow. A span is the
stretch between two neighbouring pressure points.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from pipetwin_core.common.arrays import Floats, Numbers
from pipetwin_core.physics import friction, losses


class Section(Struct, frozen=True, kw_only=True):
    length: float
    diameter: float
    roughness: float
    rise: float = 0.0
    minor_loss: float = 0.0  # taken as spread evenly along the section


class Losses(NamedTuple):
    """With the pieces along the last axis. Pressures are in Pa, and negative in reverse flow."""

    reynolds: Floats
    factor: Floats
    per_factor: Floats  # what the wall takes for each unit of the Darcy factor
    fittings: Floats

    @property
    def wall(self) -> Floats:
        return np.where(self.per_factor == 0, 0.0, self.factor * self.per_factor)

    @property
    def total(self) -> Floats:
        return self.wall + self.fittings


class Pieces(NamedTuple):
    """Geometry, with the pieces along the last axis. Several lines' pieces may be stacked along the first."""

    length: Floats
    diameter: Floats
    roughness: Floats
    minor_loss: Floats

    @property
    def area(self) -> Floats:
        return np.pi * self.diameter**2 / 4

    def losses(self, flow: Numbers, density: Numbers, viscosity: Numbers) -> Losses:
        """The arguments broadcast against the pieces."""
        velocity = flow / self.area
        reynolds = friction.reynolds_number(velocity, self.diameter, density, viscosity)
        head = losses.dynamic_pressure(velocity, density)
        factor = friction.darcy_factor(reynolds, self.roughness / self.diameter)
        return Losses(reynolds, factor, head * self.length / self.diameter, head * self.minor_loss)

    def fouled(self, roughness: Numbers = 0.0, thickness: Numbers = 0.0) -> "Pieces":
        """With this much more roughness on the wall, or a deposit this thick, in metres."""
        return self._replace(diameter=self.diameter - 2 * thickness, roughness=self.roughness + roughness)


class Line:
    """`taps` holds each tap's position and its height above the inlet, and `offtakes` each offtake's position."""

    def __init__(
        self, sections: Sequence[Section], taps: Sequence[tuple[float, float]] = (), offtakes: Sequence[float] = ()
    ) -> None:
        self.sections, self.offtakes = tuple(sections), np.array(offtakes, dtype=float)
        self.joints = np.cumsum([0.0, *(section.length for section in sections)])
        heights = np.cumsum([0.0, *(section.rise for section in sections)])
        self.length, self.rise = float(self.joints[-1]), float(heights[-1])
        points = [(0.0, 0.0), *sorted(taps), (self.length, self.rise)]
        self.stations, self.station_heights = np.array(points).T  # the pressure points, both ends included
        known = dict(zip(self.joints.tolist(), heights.tolist(), strict=True)) | dict(points)
        self._profile = np.array(sorted(known.items())).T

        self.edges = np.unique(np.concatenate([self.joints, self.stations, self.offtakes]))
        middles, lengths = (self.edges[1:] + self.edges[:-1]) / 2, np.diff(self.edges)
        own = np.searchsorted(self.joints, middles) - 1
        table = np.array([(each.length, each.diameter, each.roughness, each.minor_loss) for each in sections])[own].T
        self.pieces = Pieces(lengths, table[1], table[2], table[3] * lengths / table[0])
        self.span = np.searchsorted(self.stations, middles) - 1  # of each piece
        self.beyond = (middles > self.offtakes[:, None]).astype(float)  # offtakes × pieces: 1 if downstream of it
        # The piece whose Reynolds number and friction factor stand for the line: the first of the longest section.
        self.reference = int(np.argmax(own == np.argmax([section.length for section in sections])))

    @property
    def volume(self) -> float:
        return float(self.pieces.area @ self.pieces.length)

    def height(self, at: Numbers) -> Floats:
        """Above the inlet, on straight lines between the ends of sections and the taps."""
        return np.asarray(np.interp(at, *self._profile))

    def upstream(self, at: Numbers) -> Floats:
        """The share of each piece that lies before a position."""
        return np.asarray(np.clip((np.asarray(at)[..., None] - self.edges[:-1]) / self.pieces.length, 0, 1))

    def flows(self, inlet: Numbers, drawn: Floats | None = None) -> Floats:
        """The flow in each piece. `drawn` has each offtake's flow along its last axis."""
        flow = np.asarray(inlet, dtype=float)[..., None] + np.zeros(len(self.span))
        return np.asarray(flow if drawn is None else flow - (drawn[..., None] * self.beyond).sum(axis=-2))

    def losses(self, inlet: Numbers, density: Numbers, viscosity: Numbers, drawn: Floats | None = None) -> Losses:
        """Of each piece, with the liquid the same all along."""
        density, viscosity = np.asarray(density)[..., None], np.asarray(viscosity)[..., None]
        return self.pieces.losses(self.flows(inlet, drawn), density, viscosity)

    def loss(self, inlet: Numbers, density: Numbers, viscosity: Numbers, drawn: Floats | None = None) -> Floats:
        """Pa that wall and fittings take from end to end."""
        return np.asarray(self.losses(inlet, density, viscosity, drawn).total.sum(axis=-1))

    def by_span(self, of_pieces: Floats) -> Floats:
        if len(self.span) == len(self.stations) - 1:  # a piece to a span
            return of_pieces.copy()
        return np.asarray(np.add.reduceat(of_pieces, np.searchsorted(self.span, np.unique(self.span)), axis=-1))
