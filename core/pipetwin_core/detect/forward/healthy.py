"""The healthy pipe, and the shapes in which it can change."""

import math
from functools import cached_property

import numpy as np
from msgspec import Struct

from pipetwin_core.common.arrays import Floats
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import BALANCE, FIRST_TAP, LOSS, REST, Feature, Usual
from pipetwin_core.detect.forward.signals import Gauge


class Healthy(Struct, kw_only=True):
    """What the baseline has taught so far. Saved, so a new field needs a default."""

    table: Floats  # signals × features
    doubts: Floats  # tables, each of which may be added with a weight of 0 ± 1
    usual: Usual
    design: Floats  # each span's loss as configured, at the usual duty
    rougher: Floats  # and what a rougher wall would add to it
    fits_balance: bool = False  # well enough to judge by
    fits_loss: bool = False
    knows_balance: bool = False  # and is no longer being learned
    knows_loss: bool = False
    direction: int = 0  # 1 if the baseline flowed only forwards, and -1 if only backwards
    rest_is_level: bool = False  # at rest the pressures differ by the static head alone


def as_configured(instruments: Instruments) -> Healthy:
    """At 1 m/s, before anything is learned."""
    layout, design = instruments.layout, instruments.line.by_span(instruments.nominal_losses)
    table, loss = layout.blank(), float(design.sum())
    table[:, layout.loss] = instruments.to_signals
    usual = Usual(instruments.area, loss, instruments.loss_error(loss, 0, 0), math.nan, math.nan, math.nan)
    return Healthy(table=table, doubts=layout.blank(0), usual=usual, design=design, rougher=0 * design)


class Shapes:
    """Tables of coefficients, each for a size of 1: the whole of the usual flow, or of the usual loss."""

    def __init__(self, instruments: Instruments, healthy: Healthy) -> None:
        self._instruments, self._healthy = instruments, healthy
        self.layout, self.usual = instruments.layout, healthy.usual
        row = healthy.table[LOSS]
        self._gains = row[self.layout.loss], row[self.layout.rougher]
        self.span_losses: Floats = self._gains[0] * healthy.design + self._gains[1] * healthy.rougher
        self.span_shares: Floats = self.span_losses / self.span_losses.sum()

    def of_balance(self, feature: int) -> Floats:
        table = self.layout.blank()
        table[BALANCE, feature] = 1
        return table

    def of_spans(self, design: Floats | float, rougher: Floats | float) -> Floats:
        """One table for each span: this many times its design loss, and this many times what roughness adds."""
        layout, spans = self.layout, np.arange(self.layout.spans)
        tables, into = layout.blank(layout.spans), self._instruments.to_signals
        tables[spans, :, layout.loss.start + spans] = (into * design).T
        tables[spans, :, layout.rougher.start + spans] = (into * rougher).T
        return tables

    @cached_property
    def narrowing(self) -> Floats:
        """A deposit takes the same share at every flow."""
        return self.of_spans(*self._gains)

    @cached_property
    def roughening(self) -> Floats:
        """Roughness takes more as the flow rises, and nothing in laminar flow."""
        matters = self._healthy.rougher > 0.02 * self._healthy.design
        tables = self.of_spans(0.0, self.span_losses / np.where(matters, self._healthy.rougher, 1))
        return np.where(matters[:, None, None], tables, self.narrowing)

    @cached_property
    def fouling(self) -> Floats:
        return (self.narrowing + self.roughening) / 2

    def throttling(self, span: int) -> Floats:
        """A local loss, which goes with the square of the flow. Beyond an offtake that is not the inlet's flow."""
        table = self.layout.blank()
        table[:, Feature.SQUARE] = self._instruments.to_signals[:, span] * self.usual.loss / self.usual.flow**2
        beyond = np.linspace(0, 4, 33) if self.layout.offtakes else np.zeros(1)
        return np.asarray(table + beyond[:, None, None] * (self.roughening[span] / self.span_shares[span] - table))

    def zero(self, point: int) -> Floats:
        """One pressure point reads off, so that the loss after it seems larger. 0 is the inlet."""
        table, into = self.layout.blank(), self._instruments.to_signals
        table[:, Feature.ONE] = (into[:, point] if point < self.layout.spans else 0) - (
            into[:, point - 1] if point else 0
        )
        return table * self.usual.loss

    @property
    def rest(self) -> Floats:
        table = self.layout.blank()
        table[REST, Feature.ONE] = self.usual.loss
        return table

    def outflow(self, position: Floats, drivers: Floats, rise: Floats) -> Floats:
        """For each share of the length: the liquid that `drivers` give leaves there, or seems to.

        The line before that place carries the inlet's flow and the rest the outlet's. `rise` is each span's by now.
        """
        layout, own = self.layout, self._instruments
        tables = layout.blank(len(position))
        tables[:, BALANCE, layout.drivers] = drivers
        by_span = (own.upstream(position) - own.inlet_weight) * (self.span_losses / self._healthy.design * (1 + rise))
        sloped = (by_span[:, None, :] * own.to_signals)[..., None] * drivers[:, None, None, :]
        tables[:, :, layout.sloped] = sloped.reshape(len(position), layout.signals, -1)
        return tables

    @cached_property
    def usual_features(self) -> Floats:
        layout, flow, design = self.layout, self.usual.flow, self._healthy.design
        found = np.zeros(layout.features)
        found[[Feature.ONE, Feature.MOVING, Feature.SQUARE]] = 1, 1, flow**2
        drivers = found[layout.drivers] = np.array([flow, flow, 1, 1, *[0.2 * flow] * layout.offtakes])
        found[layout.loss], found[layout.rougher] = design, self._healthy.rougher
        power = 1.9 if self._healthy.rougher.any() else 1.0  # of the flow, that the loss goes with
        found[layout.sloped] = np.outer(power * design / flow, drivers).ravel()
        return found

    def loss_share(self, table: Floats) -> float:
        """What it adds to the usual loss."""
        return float(table[LOSS] @ self.usual_features) / self.usual.loss

    @cached_property
    def accuracy(self) -> Floats:
        """Each signal's, at the usual duty."""
        own, usual = self._instruments, self.usual
        found = np.full(self.layout.signals, own.loss_accuracy(usual) * usual.loss)
        found[BALANCE] = max(own.balance_accuracy(usual.flow), 1e-4 * usual.flow)
        for number, tap in enumerate(own.pipe.taps):
            error = math.hypot(own.pressure_error(tap, usual.pressure_in), 0.7 * usual.loss_error)
            found[FIRST_TAP + number] = max(error, tuning.LEAST_TAP_ERROR * usual.loss)
        return found

    @cached_property
    def knees(self) -> tuple[float, float]:
        own, usual = self._instruments, self.usual
        by_flow = own.loss_accuracy(usual._replace(loss_error=0.0)) * usual.loss
        # Noise has a fixed part even where the accuracy is stated as a share, and the other way about.
        return (
            max(own.balance_zero / self.accuracy[BALANCE] * 2, tuning.KNEES[0]),
            min(max(usual.loss_error / max(by_flow, 1e-9), tuning.KNEES[1]), 2),
        )

    def gauge(self, expected: Floats, rise: float, white: Floats, *, leaks: bool = False, wary: bool = False) -> Gauge:
        own, usual, knee = self._instruments, self.usual, self.knees
        gain = usual.loss / self._healthy.design.sum() * max(1 + rise, 0.1)
        mismatch = expected[BALANCE, self.layout.drivers] * own.two_meters
        noise = white[[BALANCE if own.two_meters else LOSS, LOSS]]
        calm = np.clip(tuning.JOLT * noise, *tuning.CALM) * self.accuracy[:REST] * (1 if own.two_meters else 1.5, 1)
        at_rest = 1 / max(white[BALANCE], 1)
        # A line that was never calm may have learned an offset which two meters at exactly zero would seem to exceed.
        zeros = not leaks and -expected[BALANCE, Feature.ONE] < tuning.BALANCE_FLOOR * self.accuracy[BALANCE] * at_rest
        only_way = wary * self._healthy.direction
        found = usual, own.inlet_weight, mismatch, self.accuracy, knee, gain, own.tap_shares, zeros, wary
        return Gauge(*(np.array(each, dtype=float)[None] for each in (*found, only_way, calm, at_rest)))
