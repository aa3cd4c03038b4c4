"""When the fouling of this cycle will reach the cleaning limit.

Roughness or a deposit is taken to grow in a straight line, or to level off exponentially. Each such curve is fitted
to the trend, and the forecast is the spread of them all, weighted by how well they fit.
"""

import math
from typing import NamedTuple

import numpy as np

from pipetwin_core.common.arrays import Floats
from pipetwin_core.common.times import DAY
from pipetwin_core.detect import tuning
from pipetwin_core.detect.report.wall import Wall
from pipetwin_core.model.findings import ForecastPoint

# How many time constants of levelling off the trend spans; 0 is a straight line, and as likely as all the rest.
_BENDS = np.array([1e-6, 0.12, 0.25, 0.4, 0.6, 0.85, 1.2, 1.6, 2.1, 2.7, 3.4, 4.3, 5.5, 7, 9, 12, 17, 25])
_BEND_PRIOR = np.where(_BENDS < 0.01, len(_BENDS) - 1.0, 1.0)
_DRAWS = np.array([-1.65, -0.75, 0.0, 0.75, 1.65])  # of the growth rate's error
_DRAW_WEIGHTS = np.array([0.12, 0.235, 0.29, 0.235, 0.12])
_FURTHEST = 3650.0  # days
_CHANCES = (0.05, 0.5, 0.95)


class Outlook(NamedTuple):
    rate: tuple[float, float, float]  # friction rise a day: low, likeliest, high
    due: tuple[int | None, int | None, int | None] = (None, None, None)
    levels_off_at: float | None = None
    levels_off_days: float | None = None
    points: tuple[ForecastPoint, ...] = ()


def _quantiles(values: Floats, weights: Floats) -> Floats:
    """Along the first axis."""
    order = np.argsort(values, axis=0, kind="stable")
    reached = np.cumsum(weights[order], axis=0) / weights.sum()
    places = np.array([(reached < chance).sum(axis=0) for chance in _CHANCES])
    return np.take_along_axis(values, np.take_along_axis(order, places, axis=0), axis=0)


def _growing_part(trend: Floats) -> Floats:
    """From when it was clearly under way: fouling often waits for weeks before it starts."""
    rise, error = trend[1], trend[2]
    growth = rise[-1] - rise.min()
    if growth < 5 * error[-1]:
        return trend
    flat = np.flatnonzero(rise < rise.min() + min(max(0.12 * growth, tuning.PLAINLY * error[-1]), 0.4 * growth))
    return trend[:, min(flat[-1] + 1, max(len(rise) - tuning.LEAST_POINTS, 0)) :]


def forecast(wall: Wall, trend: Floats, limit: float, for_roughness: float) -> Outlook | None:
    """`trend` holds time, rise and its error. `for_roughness` is the chance of that against a deposit."""
    trend = _growing_part(trend) if trend.shape[1] >= tuning.LEAST_POINTS else trend
    if trend.shape[1] < tuning.LEAST_POINTS:
        return None
    time, rise, error = trend
    days = (time[-1] - time[0]) / DAY
    shape = -np.expm1(-_BENDS[:, None] * (time - time[0]) / DAY / days) / -np.expm1(-_BENDS[:, None])
    mechanisms = [wall.table(rough) for rough in (False, True)[: 1 + wall.turbulent]]
    fits = []
    for sizes, rises in mechanisms:
        grown = np.interp(rise, rises, sizes)
        weight = (np.interp(rise + error, rises, sizes) - grown) ** -2
        mean_shape, mean = shape @ weight / weight.sum(), grown @ weight / weight.sum()
        centred = shape - mean_shape[:, None]
        leverage = centred**2 @ weight
        size = centred @ (weight * grown) / leverage
        misfit = (grown - mean - size[:, None] * centred) ** 2 @ weight
        fits.append((mean + size * (1 - mean_shape), size, leverage**-0.5, misfit))
    latest, size, size_error, misfit = np.array(fits).transpose(1, 0, 2)
    # Neighbouring points share readings, so about three count as one.
    surplus = 3 * max(float(misfit.min()) / (len(time) - 3), 0.2)
    odds = np.exp((misfit.min() - misfit) / surplus / 2) * _BEND_PRIOR
    odds *= np.array([1 - for_roughness, for_roughness])[: len(mechanisms), None]
    size_error = size_error * math.sqrt(surplus)

    # Every curve, at several growth rates: mechanisms × bends × draws.
    spread = np.hypot(size_error, tuning.RATE_MAY_CHANGE * size)[..., None] * _DRAWS
    slope = (size[..., None] + spread) * (_BENDS / np.expm1(_BENDS) / days)[:, None]
    decay, latest = (_BENDS / days)[:, None], latest[..., None]
    weights = (odds[..., None] * _DRAW_WEIGHTS).ravel()

    def rises_after(ahead: Floats) -> Floats:
        grown = latest[..., None] - slope[..., None] * np.expm1(-decay[..., None] * ahead) / decay[..., None]
        return np.array([np.interp(each, *table) for each, table in zip(grown, mechanisms, strict=True)]).reshape(
            len(weights), -1
        )

    now, soon, far = rises_after(np.array([0, days / 100, _FURTHEST])).T
    low, rate, high = _quantiles((soon - now) / (days / 100), weights).tolist()
    best = np.unravel_index(odds.argmax(), odds.shape)
    if not math.isfinite(low + high):
        return None
    if size[best] < 4 * size_error[best] or rise[-1] - rise[0] < max(0.01, tuning.PLAINLY * error[-1]):
        return Outlook((low, rate, high))

    target = np.array([np.interp(limit, rises, sizes) for sizes, rises in mechanisms])[:, None, None]
    wait = -np.log1p(-(target - latest) * decay / slope) / decay
    wait = np.where(target <= latest, 0, np.where(wait >= 0, wait, np.inf))
    waits = _quantiles(wait.ravel(), weights).tolist()
    first, due, last = (int(time[-1] + wait * DAY) if wait <= _FURTHEST else None for wait in waits)
    levels_off = float(odds[:, _BENDS > 1].sum() / odds.sum()) > tuning.LIKELY
    ahead = np.linspace(0, min(1.3 * waits[1], _FURTHEST) if due and waits[1] > 0 else days, 13)
    lows, middles, highs = _quantiles(rises_after(ahead), weights).tolist()
    margin = tuning.NINE_IN_TEN * float(error[-1])
    points = tuple(
        ForecastPoint(
            int(time[-1] + day * DAY),
            middle,
            middle - math.hypot(middle - a, margin),
            middle + math.hypot(b - middle, margin),
        )
        for day, a, middle, b in zip(ahead.tolist(), lows, middles, highs, strict=True)
    )
    ceiling = float(_quantiles(far, weights)[1]) if levels_off else None
    time_constant = float(days / (odds.sum(axis=0) @ _BENDS / odds.sum())) if levels_off else None
    return Outlook((low, rate, high), (first, due, last), ceiling, time_constant, points)
