"""The signals of some blocks, and how far each lies from what is expected. Serves one pipe, or rows of many."""

from typing import NamedTuple

import numpy as np

from pipetwin_core.common.arrays import Floats, Integers
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.layout import BALANCE, FIRST_TAP, LOSS, REST, Field, Layout, Usual
from pipetwin_core.twin.twin import LOSS_OVER_ERROR

_JOLT_LAGS = np.arange(4)[:, None]


class Gauge(NamedTuple):
    """How to turn blocks into signals. Each has a first axis of length 1, or with an entry for each row."""

    usual: Floats  # a `Usual`
    inlet_weight: Floats  # 1, 0.5 or 0: which meters are fitted
    mismatch: Floats  # the expected balance, for each driver
    accuracy: Floats  # each signal's, at the usual duty
    knee: Floats  # for the balance and the loss: the share of the usual below which the error stops shrinking
    gain: Floats  # the present loss over the design's
    tap_shares: Floats
    trusts_zeros: Floats  # 0 while a leak stands: meters show an exact zero below their cut-off, whatever leaks
    wary: Floats  # 1 where a loss against the flow is only scatter, and 0 where it is evidence of a fault
    only_way: Floats  # 1 or -1 where the loss follows no model, and so is known only for flow that way. Otherwise 0
    calm: Floats  # how far a flow, and a pressure, may move between blocks by noise alone
    at_rest: Floats  # of the balance's scale: a stopped line has none of the scatter that its runs may have


class Signals(NamedTuple):
    """Rows × signals, but for the features."""

    value: Floats  # NaN where a block is no evidence
    scale: Floats  # the instruments' accuracy at that duty. Noise is learned in this unit
    features: Floats
    flow: Floats  # the larger of the meters' flows, over the usual


def measure(layout: Layout, gauge: Gauge, fields: Floats) -> Signals:
    usual = Usual(*gauge.usual.T)
    features = layout.features_of(fields, usual, gauge.inlet_weight, gauge.mismatch)
    inlet, outlet = features[:, layout.drivers.start], features[:, layout.drivers.start + 1]
    flow = np.where(np.abs(inlet) >= np.abs(outlet), inlet, outlet) / usual.flow
    design, loss = features[:, layout.loss].sum(axis=1), fields[:, layout.lost.stop - 1]
    speed, due = np.abs(flow), np.abs(design * gauge.gain)
    # A small loss where a large one is due is evidence too: of a fault.
    measurable = np.maximum(due, np.abs(loss)) >= LOSS_OVER_ERROR * usual.loss_error
    is_known = (flow * gauge.only_way >= 0) & ((loss * design > 0) | (gauge.wary == 0))
    # A block that holds a start or a stop can have the flow of its readings at rest, and the design loss of the others.
    is_mixed = due > tuning.TRICKLE * usual.loss

    value, scale = np.full((2, layout.signals, len(fields)), np.nan)  # each signal lies together, as in `columns`
    balance = fields[:, Field.FLOW_IN] - fields[:, Field.FLOW_OUT]
    np.copyto(value[BALANCE], balance, where=(flow != 0) | (gauge.trusts_zeros > 0))
    np.copyto(value[LOSS], loss, where=(speed > tuning.TRICKLE) & measurable & is_known)
    np.copyto(value[REST], loss, where=(speed < tuning.REST_FLOW) & ~is_mixed)
    if layout.spans > 1:
        value[FIRST_TAP:] = fields[:, layout.lost][:, :-1].T - gauge.tap_shares.T * value[LOSS]
    knee = gauge.knee.T**2
    scale[:REST] = np.sqrt((np.array([speed, due / usual.loss]) ** 2 + knee) / (1 + knee))
    np.multiply(scale[BALANCE], gauge.at_rest, out=scale[BALANCE], where=speed < 2 * tuning.TRICKLE)
    scale[np.isnan(scale)] = 1
    scale *= gauge.accuracy.T
    features[np.isnan(features)] = 0
    return Signals(value.T, scale.T, features, flow)


def expected(coefficients: Floats, features: Floats) -> Floats:
    """Rows × signals. Summed along the last axis, so that a row's result does not depend on the other rows."""
    return np.asarray(np.einsum("...sf,...f->s...", coefficients, features, order="C").T)


def jolts(layout: Layout, gauge: Gauge, fields: Floats, place: Integers, first: Integers | int) -> Floats:
    """How far the flows or the pressures moved beyond their noise, as a share of the usual flow or twice the loss."""
    series = np.array([*range(Field.TEMPERATURE), layout.lost.stop - 1])[:, None]
    seats = np.maximum(place - _JOLT_LAGS, first) * layout.fields
    now, before, *earlier = fields.reshape(-1).take(seats[:, None] + series).astype(float)
    for each in earlier:  # the start of a change is often taken for a spike, and left out
        np.copyto(before, each, where=np.isnan(before))
    usual, change = Usual(*gauge.usual.T), np.abs(now - before)
    flow, pressure = (np.fmax(change[inlet], change[inlet + 1]) for inlet in (Field.FLOW_IN, Field.PRESSURE_IN))
    np.copyto(pressure, change[-1], where=np.isnan(pressure))  # a differential cell
    flow = np.where(flow > gauge.calm[:, 0], flow / usual.flow, 0)
    pressure = np.where(pressure > gauge.calm[:, 1], pressure / (2 * usual.loss), 0)
    unseen = tuning.UNSEEN_JOLT * (np.isnan(before[:-1]).all(axis=0) & ~np.isnan(now[:-1]).all(axis=0))
    return np.asarray(np.maximum(flow, pressure).clip(unseen, tuning.LARGEST_JOLT))
