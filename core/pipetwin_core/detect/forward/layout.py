"""Where things lie in the arrays of pipes that have the same number of spans and offtakes.

A block holds *fields*: the means of what was measured and predicted. From those come the *signals* that are watched,
and the *features*. Everything that the detectors believe is a table of coefficients, signals × features, so the
healthy pipe, each fault and each doubt simply add up.
"""

from enum import IntEnum
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pipetwin_core.common.arrays import Booleans, Floats
from pipetwin_core.detect import tuning
from pipetwin_core.twin.design import Design

BALANCE = 0  # m³/s in, less out and drawn off
LOSS = 1  # Pa from end to end, while the liquid flows
REST = 2  # the same at rest
FIRST_TAP = 3  # and then each tap's loss from the inlet, less its usual share of the whole


class Field(IntEnum):
    FLOW_IN = 0
    FLOW_OUT = 1  # with the offtakes added, so that it compares with the inlet's
    PRESSURE_IN = 2
    PRESSURE_OUT = 3
    TEMPERATURE = 4
    SECONDS = 5  # that the block stands for
    JOLT = 6  # how far flow or pressure moved since the block before, as a share of the usual


class Feature(IntEnum):
    ONE = 0
    MOVING = 1
    REVERSE = 2  # the flow, where it is negative
    SQUARE = 3  # flow × |flow|
    TEMPERATURE = 4


class Driver(IntEnum):
    """What a loss of liquid, real or apparent, may follow. Each offtake's flow comes after these."""

    FLOW_IN = 0
    FLOW_OUT = 1
    ROOT_IN = 2  # the square root of the pressure there, as through a hole
    ROOT_OUT = 3


class Usual(NamedTuple):
    """The baseline's median duty. In the watch each is an array, with an entry for each row."""

    flow: float
    loss: float  # of the healthy pipe
    loss_error: float  # by the stated accuracy
    pressure_in: float  # NaN where it is not measured
    pressure_out: float
    temperature: float


class Layout:
    FIRST_DRIVER = len(Feature)

    def __init__(self, spans: int, offtakes: int) -> None:
        self.spans, self.offtakes, self.signals = spans, offtakes, FIRST_TAP + spans - 1
        self.drawn, self.lost, self.design = _slices(len(Field), offtakes, spans, len(Design) * spans)
        self.fields = self.design.stop
        drivers = len(Driver) + offtakes
        # For each span: its design loss, what a rougher wall adds, and its slope times each driver.
        self.drivers, self.loss, self.rougher, self.sloped = _slices(
            len(Feature), drivers, spans, spans, spans * drivers
        )
        self.features = self.sloped.stop
        # What follows from each meter: its flow, each span's design loss, and what a rougher wall adds.
        kinds = np.arange(self.fields)[self.design].reshape(-1, spans)
        self._by_meter = np.array([[end, *kinds[end], *kinds[Design.ROUGHER_BY_INLET + end]] for end in (0, 1)])

    def blank(self, *count: int) -> Floats:
        """Tables of coefficients that say nothing."""
        return np.zeros((*count, self.signals, self.features))

    def design_of(self, fields: Floats, kind: Design) -> Floats:
        first = self.design.start + kind * self.spans
        return fields[:, first : first + self.spans]

    def blank_meter(self, fields: Floats, rows: Booleans, meter: int) -> None:
        """Take out the inlet's (0) or the outlet's (1) flow, and the loss that was predicted from it."""
        fields[rows, meter] = np.nan
        self.design_of(fields, Design(meter))[rows] = np.nan

    def features_of(self, fields: Floats, usual: Usual, inlet_weight: Floats, mismatch: Floats) -> Floats:
        """Rows × features. The loss is predicted from the inlet meter by `inlet_weight`, and else from the outlet's.

        Where one of two meters has no value, the other stands in, less the `mismatch` for each driver.
        """
        series, found = fields.T, np.empty((self.features, len(fields)))
        by_inlet, by_outlet = by_meter = series[self._by_meter]
        no_inlet, no_outlet = np.isnan(by_meter[:, 0])
        np.copyto(by_outlet, by_inlet, where=no_outlet)
        np.copyto(by_inlet, by_outlet, where=no_inlet)
        mean = (by_inlet + by_outlet) / 2
        flow, speed = mean[0], np.abs(mean[0])
        found[Feature.ONE], found[Feature.MOVING] = 1.0, speed > tuning.REST_FLOW * usual.flow
        found[Feature.REVERSE], found[Feature.SQUARE] = np.minimum(flow, 0), flow * speed
        found[Feature.TEMPERATURE], found[self.loss.start : self.rougher.stop] = series[Field.TEMPERATURE], mean[1:]

        pressures = np.array([usual.pressure_in, usual.pressure_out])
        roots = np.sqrt(np.maximum(series[Field.PRESSURE_IN : Field.TEMPERATURE] / pressures, 0))
        roots[np.isnan(roots) | ~(pressures > tuning.LEAST_PRESSURE)] = 1
        drivers, slope = found[self.drivers], self.design_of(fields, Design.SLOPE).T
        np.concatenate([by_meter[:, 0], roots, series[self.drawn]], out=drivers)
        found[self.sloped] = (slope[:, None] * drivers).reshape(-1, len(fields))
        found = found.T.copy()  # by rows, so that a row's sum does not depend on how many there are
        if len(alone := np.flatnonzero((no_inlet != no_outlet) & (inlet_weight == 0.5))):
            lost = (found[alone, self.drivers] * mismatch[alone if len(mismatch) > 1 else slice(1)]).sum(axis=1)
            found[alone, self.loss] += (slope[:, alone] * lost * (no_inlet[alone] - 0.5)).T
        return found


def weighted(weights: Floats, tables: Floats) -> Floats:
    """The sum of the tables, each with its weight."""
    return np.asarray(np.einsum("t,tsf->sf", weights, tables))


@cache
def layout_of(spans: int, offtakes: int) -> Layout:
    return Layout(spans, offtakes)


def _slices(start: int, *sizes: int) -> list[slice]:
    ends = np.cumsum([start, *sizes]).tolist()
    return [slice(first, last) for first, last in pairwise(ends)]
