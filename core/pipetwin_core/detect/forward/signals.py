"""The signals of some blocks, and how far each lies from what is expected. Serves one pipe, or rows of many."""

from typing import NamedTuple

import numpy as np

from pipetwin_core.common.arrays import Floats, Integers
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.layout import BALANCE, FIRST_TAP, LOSS, REST, Field, Layout, Usual
from pipetwin_core.twin.twin import LOSS_OVER_ERROR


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
    due = design * gauge.gain
    # A small loss where a large one is due is evidence too: of a fault.
    measurable = np.maximum(np.abs(due), np.abs(loss)) >= LOSS_OVER_ERROR * usual.loss_error
    is_known = (design == design) & (flow * gauge.only_way >= 0) & ((loss * design > 0) | (gauge.wary == 0))
    flowing = (np.abs(flow) > tuning.TRICKLE) & measurable & is_known

    value, scale = np.empty((2, len(fields), layout.signals))
    value[:, BALANCE] = np.where(
        (flow != 0) | (gauge.trusts_zeros > 0), fields[:, Field.FLOW_IN] - fields[:, Field.FLOW_OUT], np.nan
    )
    value[:, LOSS] = np.where(flowing, loss, np.nan)
    # A block that holds a start or a stop can have the flow of its readings at rest, and the design loss of the others.
    is_mixed = np.abs(due) > tuning.TRICKLE * usual.loss
    value[:, REST] = np.where((np.abs(flow) < tuning.REST_FLOW) & ~is_mixed, loss, np.nan)
    value[:, FIRST_TAP:] = fields[:, layout.lost][:, :-1] - gauge.tap_shares * value[:, LOSS, None]
    scale[:] = gauge.accuracy
    for signal, size in ((BALANCE, flow), (LOSS, due / usual.loss)):
        knee = gauge.knee[:, signal] ** 2
        scale[:, signal] *= np.sqrt((size * size + knee) / (1 + knee))
    scale[:, BALANCE] *= np.where(np.abs(flow) < 2 * tuning.TRICKLE, gauge.at_rest, 1)
    scale = np.where(scale > 0, scale, gauge.accuracy)
    features[features != features] = 0
    return Signals(value, scale, features, flow)


def expected(coefficients: Floats, features: Floats) -> Floats:
    """Rows × signals. Summed along the last axis, so that a row's result does not depend on the other rows."""
    return np.asarray((coefficients * features[:, None, :]).sum(axis=2))


def jolts(gauge: Gauge, fields: Floats, place: Integers, first: Integers | int) -> Floats:
    """How far the flows or the pressures moved beyond their noise, as a share of the usual flow or twice the loss."""
    series = fields[:, : Field.PRESSURE_OUT + 1]
    before = series[np.maximum(place - 1, first)]
    for back in (2, 3):  # the start of a change is often taken for a spike, and left out
        if (missing := before != before).any():
            before = np.where(missing, series[np.maximum(place - back, first)], before)
    usual, change = Usual(*gauge.usual.T), np.abs(series[place].astype(float) - before)
    flow, pressure = np.fmax(*change[:, :2].T), np.fmax(*change[:, Field.PRESSURE_IN : Field.PRESSURE_OUT + 1].T)
    flow = np.where(flow > gauge.calm[:, 0], flow / usual.flow, 0)
    pressure = np.where(pressure > gauge.calm[:, 1], pressure / (2 * usual.loss), 0)
    unseen = tuning.UNSEEN_JOLT * (np.isnan(before).all(axis=1) & ~np.isnan(series[place]).all(axis=1))
    return np.asarray(np.clip(np.maximum(flow, pressure), unseen, tuning.LARGEST_JOLT))
