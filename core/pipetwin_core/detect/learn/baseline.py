"""Fit the healthy pipe to the bins of its baseline: its friction, its pressure offsets and how its meters disagree."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from pipetwin_core.common.arrays import Floats
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.healthy import Healthy, Shapes
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import BALANCE, LOSS, REST, Driver, Feature, Field, Usual, weighted
from pipetwin_core.detect.infer.fit import doubts_of, fit, robust
from pipetwin_core.detect.learn.bins import Bins
from pipetwin_core.detect.learn.noise import Noise
from pipetwin_core.detect.stream.runs import average, weighted_quantile
from pipetwin_core.twin.design import Design


class LossFit(NamedTuple):
    healthy: Healthy
    loss: float  # at the usual flow; not positive where the readings make no sense
    offset_error: float  # Pa
    flows: tuple[float, float]  # the range that was seen


def first_duty(instruments: Instruments, healthy: Healthy, fields: Floats) -> Healthy:
    """A first guess at the usual duty, from raw blocks, so that they can be told from rest and given a weight."""
    flow = np.abs(np.fmax(fields[:, Field.FLOW_IN], fields[:, Field.FLOW_OUT]))
    design = np.abs(np.fmax(*(instruments.layout.design_of(fields, Design(end)) for end in (0, 1))))
    moving = flow > instruments.creep
    if not moving.any():
        return healthy
    usual = weighted_quantile(flow[moving], flow[moving])
    nearest = np.argmin(np.where(moving & (design.sum(axis=1) > 0), np.abs(flow - usual), np.inf))
    known = design[nearest].min() > 0
    spans = design[nearest] if known else healthy.design * (usual / healthy.usual.flow) ** 2
    return _with_duty(instruments, healthy, usual, spans, 0 * spans, fields[nearest, Field.PRESSURE_IN : Field.SECONDS])


def usual_duty(instruments: Instruments, healthy: Healthy, bins: Bins) -> Healthy:
    """The bins at the median flow stand for the baseline."""
    layout, flow = instruments.layout, np.abs(bins.flow)
    moving = (bins.signal == LOSS) & (flow > instruments.creep)
    by_loss = bins.count[moving].sum() >= tuning.LEAST_BLOCKS
    if not by_loss and not (moving := (bins.signal == BALANCE) & (flow > instruments.creep)).any():
        return healthy
    # By volume and not by time, or a meter that creeps at rest would set the usual flow.
    moving &= flow > tuning.TRICKLE * weighted_quantile(flow[moving], (flow * bins.seconds)[moving])
    median = weighted_quantile(flow[moving], bins.seconds[moving])
    near = moving & (np.abs(flow / median - 1) < tuning.FLOW_CLASS / 2)
    weight = bins.seconds[near] / bins.seconds[near].sum()
    features, usual = weight @ np.abs(bins.features[near]), float(weight @ flow[near])
    pressures = [average(each[each == each]) for each in (bins.pressure_in[near], bins.pressure_out[near])]
    temperature = weighted_quantile(bins.features[moving, Feature.TEMPERATURE], bins.seconds[moving]) or math.nan
    design = features[layout.loss] if by_loss else healthy.design * (usual / healthy.usual.flow) ** 2
    way = average(np.sign(bins.flow[moving]), bins.count[moving] * flow[moving])
    healthy = replace(healthy, direction=round(way) if abs(way) > tuning.ONE_WAY else 0)
    return _with_duty(
        instruments, healthy, usual, design, features[layout.rougher], np.array([*pressures, temperature])
    )


def _with_duty(
    instruments: Instruments, healthy: Healthy, flow: float, design: Floats, rougher: Floats, state: Floats
) -> Healthy:
    pressure_in, pressure_out, temperature = state.tolist()
    design = np.maximum(design, 1e-9)
    loss = float(design.sum()) * healthy.usual.loss / float(healthy.design.sum())
    usual = Usual(
        flow, loss, instruments.loss_error(loss, pressure_in, pressure_out), pressure_in, pressure_out, temperature
    )
    return replace(healthy, usual=usual, design=design, rougher=rougher)


def balance_terms(shapes: Shapes) -> Floats:
    """In units of the usual flow: a gain, a zero while flowing, another at rest, a bend, and a gain in reverse."""
    flow, own = shapes.usual.flow, shapes.of_balance
    gain = (own(shapes.layout.drivers.start + Driver.FLOW_IN) + own(shapes.layout.drivers.start + Driver.FLOW_OUT)) / 2
    moving = flow * own(Feature.MOVING)
    return np.array(
        [gain, moving, flow * own(Feature.ONE) - moving, own(Feature.SQUARE) / flow - gain, own(Feature.REVERSE)]
    )


def fit_balance(instruments: Instruments, healthy: Healthy, bins: Bins, noise: Noise, memory: float) -> Healthy:
    shapes, layout = Shapes(instruments, healthy), instruments.layout
    accuracy = float(shapes.accuracy[BALANCE]) / healthy.usual.flow
    gap = abs(average(bins.value, bins.seconds)) / healthy.usual.flow
    apart = max(accuracy, gap / 2)
    drawn = [shapes.of_balance(layout.drivers.start + len(Driver) + number) for number in range(layout.offtakes)]
    tables = np.array([*balance_terms(shapes), *drawn])
    spread = np.array(
        [
            [
                tuning.MISMATCH[0] + gap,
                tuning.MISMATCH[1] * apart,
                accuracy,
                tuning.MISMATCH[2] * apart,
                apart,
                *(max(each.accuracy_share, 0.01) for each in instruments.pipe.offtakes),
            ]
        ]
    )
    columns = bins.predict(tables)
    residual = 0 * bins.value
    for _ in range(3):  # each round shows how well the bins can be fitted at all
        error = robust(bins.errors(noise.wander[BALANCE] * bins.scale, memory), residual)
        found = fit(columns / error[:, None], bins.value / error, 0 * spread, spread)
        noise.learn_wander(bins, residual := bins.value - columns @ found.weights[0], 1, healthy.usual.flow)
    table = healthy.table.copy()
    table[BALANCE] = found.weights[0] @ tables[:, BALANCE]
    others = healthy.doubts[~healthy.doubts[:, BALANCE].any(axis=1)]
    return replace(healthy, table=table, doubts=np.concatenate([others, doubts_of(found.covariance[0], tables)]))


def _without_ramps(bins: Bins, instruments: Instruments) -> Bins:
    """The flows that the line only passes through: those that are never calm, or if none is, are seldom seen.

    A counter's interval that holds a start or a stop can seem calm at any flow.
    """
    own, flow = bins.signal == LOSS, np.abs(bins.flow)
    is_counted = instruments.counters and (bins.signal == REST).any()
    if bins.bias(instruments.layout.signals)[LOSS] < tuning.NEVER_CALM and not is_counted:
        return bins.take(~own | bins.is_calm) if (own & bins.is_calm).any() else bins
    low, high = (weighted_quantile(flow[own], bins.count[own], share) for share in (0.15, 0.85))
    return bins.take(
        (bins.signal == REST) | ((flow > low * (1 - tuning.FLOW_CLASS)) & (flow < high * (1 + tuning.FLOW_CLASS)))
    )


def fit_loss(instruments: Instruments, healthy: Healthy, bins: Bins, noise: Noise, memory: float) -> LossFit:
    """The friction and the offsets are each within their usual error, or the configuration is wrong."""
    shapes, usual, spans = Shapes(instruments, healthy), healthy.usual, instruments.layout.spans
    bins = _without_ramps(bins, instruments)
    moving, design = bins.signal == LOSS, float(healthy.design.sum())
    gains, rougher = shapes.of_spans(1.0, 0.0), shapes.of_spans(0.0, 1.0)
    # The blocks of a start or a stop pass through every flow, but show no friction at any.
    calm = moving & bins.is_calm
    seen, weight = np.abs(bins.predict(gains).sum(axis=1))[calm], (bins.weight * bins.scale**2)[calm]
    low, high = (weighted_quantile(seen, weight, share) if calm.any() else 0.0 for share in (0.05, 0.95))
    varied, rests = high > tuning.VARIED * low, bool((bins.signal == REST).any())
    shows_offset = varied and not (rests and instruments.counters)  # an interval with a stop in it is no other duty

    large = 1 + average(np.abs(bins.value[moving]), bins.seconds[moving]) / design
    offset = math.hypot(usual.loss_error, tuning.HEIGHT_ERROR * instruments.static, 0.002 * design)
    reverse = instruments.layout.blank()
    reverse[LOSS, Feature.REVERSE] = usual.loss / usual.flow
    # Table, usual spread, and its spread if the gain, the offset or the rest is wrong.
    terms = [
        (shapes.rest / usual.loss, 0.0, 2, large * design + abs(instruments.static) + np.abs(bins.value).max()),
        (shapes.zero(0) / usual.loss, offset, 1, large * design),
        (gains.sum(axis=0), tuning.GAIN_ERROR, 0, large),
        (rougher.sum(axis=0), tuning.ROUGHNESS_ERROR, 0, tuning.ROUGHNESS_ERROR * large),
        (reverse, 2 * instruments.meter_share, 0, 2 * instruments.meter_share),
    ]
    for span in range(spans if spans > 1 else 0):  # no tap is judged at rest, so only the flow can show its zero
        terms.append((gains[span], 5 * tuning.GAIN_ERROR, 0, large))
        terms.append((shapes.zero(span + 1) / usual.loss, offset, 1, large * design if shows_offset else offset))
    # A counter's interval with hardly any flow may be only the start of a run.
    stood = ((bins.signal == REST) & (bins.is_calm | (not instruments.counters))).any()
    cases = [
        case
        for case in product((0, 1), (0, 1), range(1 + rests))
        if shows_offset or not case[1] or (stood and not case[2])
    ]
    spread = np.array([[wide if case[kind] else narrow for _, narrow, kind, wide in terms] for case in cases])
    odds = np.array(cases) @ [tuning.WRONG_GAIN_ODDS, tuning.WRONG_OFFSET_ODDS, tuning.UNLEVEL_REST_ODDS]
    tables = np.array([term[0] for term in terms])
    columns, values = bins.predict(tables), bins.value - bins.predict(gains).sum(axis=1)
    if not varied:  # only the thermometer could then tell roughness from gain, and it may be showing the weather
        columns[:, 3] = columns[:, 2] * healthy.rougher.sum() / design
    residual = 0 * values
    for _ in range(3):
        error = robust(bins.errors(noise.wander[bins.signal] * bins.scale, memory), residual)
        found = fit(columns / error[:, None], values / error, 0 * spread, spread)
        best = int(np.argmax(found.chance + odds))
        noise.learn_wander(bins, residual := values - columns @ found.weights[best], 1, usual.flow)

    table = gains.sum(axis=0) + weighted(found.weights[best], tables)
    table[BALANCE] = healthy.table[BALANCE]
    steady = noise.wander[REST] * shapes.accuracy[REST] < max(
        tuning.PLAINLY * usual.loss_error, tuning.LEVEL_AT_REST * usual.loss
    )
    doubts = np.concatenate(
        [healthy.doubts[healthy.doubts[:, BALANCE].any(axis=1)], doubts_of(found.covariance[best], tables)]
    )
    healthy = replace(healthy, table=table, doubts=doubts, rest_is_level=bool(rests and not cases[best][2] and steady))
    loss = float(Shapes(instruments, healthy).span_losses.sum())
    sized = max(abs(loss), tuning.LEAST_GAIN * design)
    usual = usual._replace(loss=sized, loss_error=instruments.loss_error(sized, usual.pressure_in, usual.pressure_out))
    flow = np.abs(bins.flow[moving])
    bias = bins.bias(instruments.layout.signals)[LOSS] * shapes.accuracy[LOSS]  # it does not average out
    offset_error = math.sqrt(max(found.covariance[best, 1, 1], 0) + bias**2)
    return LossFit(replace(healthy, usual=usual), loss, offset_error, (float(flow.min()), float(flow.max())))
