"""What lines as configured would lose at the measured flows. Lines cut into the same pieces are worked out together."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pipetwin_core.common.arrays import Floats, Integers, run_ends, run_starts
from pipetwin_core.model.pipe import Pipe
from pipetwin_core.physics.friction import MOST_RELATIVE_ROUGHNESS
from pipetwin_core.physics.line import Losses, Pieces

# Friction leaves both formulas a little outside the textbook band, and the viscosity is never exact.
SURELY_LAMINAR, SURELY_TURBULENT = 1900.0, 4200.0
_NEGLIGIBLE_LOSS = 0.1  # the share of a line's loss that may lie in transitional pieces
_SMALLEST_SECANT = 0.001  # of the flow; across less, the slope is taken over 1 % of it


class Design(IntEnum):
    """Pa for each span, at the flows that follow from the inlet meter and from the outlet meter."""

    BY_INLET = 0
    BY_OUTLET = 1
    ROUGHER_BY_INLET = 2  # what the wall of `rougher` would add
    ROUGHER_BY_OUTLET = 3
    SLOPE = 4  # for each m³/s, between the two flows


class Prediction(NamedTuple):
    design: Floats  # rows × `Design` × spans; NaN where friction cannot be predicted
    reynolds: Floats  # this and the next are the reference piece's
    factor: Floats
    per_factor: Floats  # Pa that the whole line's wall takes for each unit of that factor
    fittings: Floats
    transitional: Floats


def rougher(pieces: Pieces) -> Pieces:
    """A wall that loses some 30 % more in ordinary turbulent flow: the shape that roughening gives the loss."""
    roughness = 2.5 * (pieces.roughness + 2.5e-4 * pieces.diameter)
    return pieces._replace(roughness=np.minimum(roughness, MOST_RELATIVE_ROUGHNESS * pieces.diameter))


def cut(pipe: Pipe) -> tuple[object, ...]:
    """Equal for the pipes that one `Lines` can hold."""
    return pipe.line.span.tobytes(), pipe.line.beyond.tobytes(), pipe.line.reference


class Lines:
    def __init__(self, pipes: Sequence[Pipe]) -> None:
        self._line = pipes[0].line
        self._pieces = np.array([pipe.line.pieces for pipe in pipes]).transpose(1, 0, 2)
        self._tables = {number: pipe.predicted for number, pipe in enumerate(pipes) if pipe.predicted}

    def predict(self, number: Integers, flows: Floats, drawn: Floats, density: Floats, viscosity: Floats) -> Prediction:
        """`flows` (rows × 2) is the inlet's flow by each end's meter. The liquid is rows × pieces, or rows × 1.

        `density` is the liquid's where it is, and the flows are volumes at the first of its columns.
        """
        line, reference = self._line, self._line.reference
        pieces = Pieces(*self._pieces[:, number if len(self._pieces[0]) > 1 else slice(1)])
        by_inlet = ~np.isnan(flows[:, 0])
        flow = np.where(by_inlet, flows[:, 0], flows[:, 1])
        other = np.where(np.abs(flows[:, 1] - flow) > _SMALLEST_SECANT * np.abs(flow), flows[:, 1], 0.99 * flow)
        local = line.flows(np.array([flow, other]), drawn) * (density[:, :1] / density[:, -len(line.span) :])
        liquid = density[:, -len(line.span) :], viscosity
        clean = pieces.losses(local, *liquid)
        # The tables' factor stands for the whole line, so each piece's goes up or down with it.
        ratio = self._tabled(number, clean.reynolds[0, :, reference], flow, clean.factor[0, :, reference])
        total = clean.wall * ratio[:, None] + clean.fittings
        added = (rougher(pieces).losses(local, *liquid).wall - clean.wall) * ratio[:, None]
        unsure = (clean.reynolds > SURELY_LAMINAR) & (clean.reynolds < SURELY_TURBULENT)
        transitional = np.abs(total * unsure).sum(axis=2) > _NEGLIGIBLE_LOSS * np.abs(total).sum(axis=2)
        total, added = line.by_span(total), line.by_span(added)

        design = np.empty((len(flow), len(Design), total.shape[2]), order="F")
        slope = design[:, Design.SLOPE] = np.where(flow == other, 0, (total[0] - total[1]).T / (flow - other)).T
        total[transitional] = np.nan
        apart = (other == flows[:, 1])[:, None]
        design[:, Design.BY_INLET] = np.where(by_inlet[:, None], total[0], np.nan)
        design[:, Design.BY_OUTLET] = np.where(apart, total[1], total[0] + slope * (flows[:, 1] - flow)[:, None])
        design[:, Design.ROUGHER_BY_INLET], design[:, Design.ROUGHER_BY_OUTLET] = (
            added[0],
            np.where(apart, *added[::-1]),
        )
        own = Losses(*(each[0] for each in clean))
        factor = own.factor[:, reference]
        weights = np.where(np.isfinite(own.factor / factor[:, None]), own.factor / factor[:, None], 1.0)
        per_factor, fittings = (weights * own.per_factor).sum(axis=1), own.fittings.sum(axis=1)
        return Prediction(design, own.reynolds[:, reference], factor * ratio, per_factor, fittings, transitional[0])

    def _tabled(self, number: Integers, reynolds: Floats, flow: Floats, factor: Floats) -> Floats:
        """The user's own predicted factor over Colebrook's."""
        ratio = np.ones(len(flow))
        if self._tables:
            for start, end in zip(run_starts(number), run_ends(number), strict=True):
                if table := self._tables.get(int(number[start])):
                    ratio[start:end] = table.at(reynolds[start:end], flow[start:end]) / factor[start:end]
        return np.where(flow == 0, 1.0, ratio)
