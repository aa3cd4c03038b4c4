"""Sum up a pipe's health. Nothing here changes the state."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Literal

import numpy as np

from pipetwin_core.common.arrays import Floats
from pipetwin_core.common.times import DAY, SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import BALANCE, LOSS
from pipetwin_core.detect.infer.steps import floors
from pipetwin_core.detect.learn import refit
from pipetwin_core.detect.report import silence
from pipetwin_core.detect.report.forecast import forecast
from pipetwin_core.detect.report.fouling import growth, least_seen
from pipetwin_core.detect.report.wall import Wall
from pipetwin_core.detect.saved.state import State
from pipetwin_core.detect.standing import Standing
from pipetwin_core.model.findings import Cleaning, Condition, SpanCondition
from pipetwin_core.units.display import percent

_LAST_INSTANT = 253_000_000_000 * SECOND  # in the year 9987


class Describer:
    """`times` are those of the latest readings, `flow` the latest flow, and `spoilt` the untrusted fields.

    `coarse` is each signal's resolution, in accuracies.
    """

    def __init__(
        self, instruments: Instruments, state: State, times: Floats, flow: float, spoilt: Floats, coarse: Floats
    ) -> None:
        self._coarse = coarse
        self._own, self._state, self._times, self._standing = instruments, state, times, Standing(instruments, state)
        self._flow = abs(flow) if math.isfinite(flow) else state.healthy.usual.flow
        self._meters = [end for end, meter in enumerate(instruments.meters) if meter and not spoilt[end]]
        self._has_loss = (
            bool(self._meters)
            and not spoilt[instruments.layout.lost.stop - 1]
            and not spoilt[instruments.layout.design].all()
        )
        self._spoilt_taps = np.flatnonzero(spoilt[instruments.layout.lost])

    def condition(self) -> Condition:
        own, state, interval = self._own, self._state, silence.usual_interval(self._times)
        if state.learning.start is None or state.learning.until is None:
            return Condition(usual_interval=interval, cleanings=tuple(state.trend.cleanings))
        now = int(self._times[-1]) if np.isfinite(self._times[-1]) else state.checked_at
        # The balance alone makes a baseline only where friction cannot be learned.
        is_learning = not state.healthy.knows_loss and not (state.healthy.knows_balance and own.two_meters)
        progress = (
            min(max((now - state.learning.start) / SECOND / refit.length(state), 0.0), 0.99) if is_learning else 1.0
        )
        leaks = [self._smallest_leak(interval, seconds, now) for seconds in (600, 3600, 86400)]
        flows = [
            state.losses[each.key].flow
            for each in state.belief.parts
            if each.cause == "leak" and each.key in state.losses
        ]
        return Condition(
            learning=is_learning,
            learning_progress=progress,
            baseline=state.baseline,
            usual_interval=interval,
            silent_after=float(silence.silent_after(own, state, self._times)),
            cleanings=self._cleanings(),
            smallest_leak_10_minutes=leaks[0],
            smallest_leak_hour=leaks[1],
            smallest_leak_day=leaks[2],
            leak_flow_now=max(sum(flows), 0.0) if flows else None,
            cleaning_check=state.cleaning_check,
            blind=state.blind,
            outlet_lag=state.outlet_lag,
            notes=tuple(self._notes(now, is_learning)),
            **(self._friction(now) if state.healthy.knows_loss and self._has_loss else {}),
        )

    def _cleanings(self) -> tuple[Cleaning, ...]:
        state, shares = self._state, self._standing.shapes.span_shares
        if not state.change or not state.belief.cleaned:
            return tuple(state.trend.cleanings)
        trend = type(state.trend)(cleanings=list(state.trend.cleanings))
        trend.note_cleaning(
            state.change.onset, float(shares @ state.change.before.fouling), float(shares @ state.belief.fouling)
        )
        return tuple(trend.cleanings)

    def _friction(self, now: int) -> dict[str, Any]:
        state, belief, standing, shapes = self._state, self._state.belief, self._standing, self._standing.shapes
        ahead = state.trend.rate * min(max(now - belief.time, 0) / SECOND, standing.horizon(now) / 2)
        fouling = float(shapes.span_shares @ belief.fouling) + ahead
        rise = max(fouling + shapes.loss_share(standing.friction()), -1.0)
        ageing = tuning.AGEING / 2 * self._own.loss_accuracy(state.healthy.usual)
        error = math.hypot(belief.error, ageing, tuning.BIAS_MOVES * standing.unsettled)
        found: dict[str, Any] = {
            "friction_rise": rise,
            "friction_rise_range": (rise - tuning.NINE_IN_TEN * error, rise + tuning.NINE_IN_TEN * error),
            "rise_from_cleanest": growth(rise, belief.cleanest),
            "spans": self._spans(ahead),
        }
        if any(each.cause == "leak" for each in belief.episodes) and not self._own.two_meters:
            return found
        return found | self._outlook(fouling, now)

    def _spans(self, ahead: float) -> tuple[SpanCondition, ...]:
        belief, shapes, stations = self._state.belief, self._standing.shapes, self._own.line.stations.tolist()
        rises = belief.fouling + ahead
        for episode in belief.episodes:
            if episode.cause == "restriction":
                rises[int(episode.subject)] += episode.size / shapes.span_shares[int(episode.subject)]
        unknown = {*self._spoilt_taps.tolist(), *(self._spoilt_taps + 1).tolist()}
        return tuple(
            SpanCondition(
                stations[span],
                stations[span + 1],
                float(shapes.span_losses[span]),
                None if span in unknown else float(rises[span]),
            )
            for span in range(len(rises) if len(rises) > 1 else 0)
        )

    def _outlook(self, fouling: float, now: int) -> dict[str, Any]:
        state, belief, (mix, mix_error) = self._state, self._state.belief, self._state.belief.mix
        limit = self._own.pipe.clean_at
        points = state.trend.points[:, : 0 if belief.cleaned and state.change else None]
        significant = fouling > max(tuning.PLAINLY * belief.error, tuning.NOTICEABLE)
        found: dict[str, Any] = {"equivalent_roughness": state.baseline.roughness if state.baseline else None}
        if not significant and points.shape[1] < tuning.LEAST_POINTS:
            return found
        wall = Wall(self._own, state.healthy.usual)
        against = ((mix - 1) ** 2 - mix**2) / 2 / (mix_error**2 + tuning.MIX_ERROR**2)
        for_roughness = 1 / (1 + math.exp(min(max(against, -5), 5))) if wall.turbulent else 0.0
        mechanism: Literal["roughness", "deposit", "unclear"] | None = None
        if significant:
            mechanism = found["mechanism"] = (
                "roughness"
                if for_roughness > tuning.LIKELY
                else "deposit"
                if for_roughness < 1 - tuning.LIKELY
                else "unclear"
            )
        if found["equivalent_roughness"] is not None:
            found["equivalent_roughness"] = None if mechanism == "deposit" else wall.roughness(fouling)
        if mechanism in ("deposit", "unclear"):
            found["deposit_thickness"] = float(np.interp(fouling, *wall.table(False)[::-1]))
        if outlook := forecast(wall, points, limit, for_roughness):
            first, due, last = (
                None if time is None or time > _LAST_INSTANT else max(time, now) for time in outlook.due
            )
            found |= {
                "rise_per_day": outlook.rate[1],
                "rise_per_day_range": outlook.rate[::2],
                "levels_off_at": outlook.levels_off_at,
                "levels_off_days": outlook.levels_off_days,
                "forecast": tuple(point for point in outlook.points if point.time < _LAST_INSTANT),
                "clean_due": due,
                "clean_due_range": (first, last) if due and first else None,
            }
        if fouling >= limit and fouling - belief.cleanest > tuning.FOULING_SIGMAS * belief.error:
            over = points[0, points[1] >= limit]
            reached = int(over[0]) if len(over) else now
            found |= {"clean_due": reached, "clean_due_range": (reached, reached)}
        return found

    @cached_property
    def _floors(self) -> Floats:
        return self._standing.watched_floors()

    @cached_property
    def _bias(self) -> Floats:
        return self._standing.bias

    def _smallest_leak(self, interval: float | None, seconds: float, now: int) -> float | None:
        """The sudden leak that would be caught within `seconds` 9 times in 10, on top of what stands, in m³/s."""
        state, standing, shapes, usual = self._state, self._standing, self._standing.shapes, self._state.healthy.usual
        signal = BALANCE if len(self._meters) == 2 else LOSS
        blocks = int(seconds / max(interval or math.inf, min(self._own.block, 32 * (interval or 0)))) - 1
        floor, coarse = self._floors[signal], float(self._coarse[signal])
        if coarse and seconds < tuning.LONGEST_OUTAGE:  # it may look like a lost link
            return None
        if blocks < tuning.LEAST_STEP_BLOCKS or floor == math.inf or not (signal == BALANCE or self._has_loss):
            return None
        window, noise = np.array([min(blocks, tuning.WINDOWS[-1])]), state.noise
        white = noise.spread[signal] ** 2 * (
            1 / window[0] + tuning.BEFORE_WEIGHT**2 / (window[0] + tuning.BLOCKS_BEFORE)
        )
        # A standing fault follows the duty only roughly, and that is noise to the next one.
        faults = sum(abs(float(each.effect[signal] @ shapes.usual_features)) for each in state.belief.episodes)
        spread = math.sqrt(
            white
            + noise.at(noise.slow_variances(), window)[0, signal]
            + (tuning.MODEL_ERROR * faults / shapes.accuracy[signal]) ** 2
        )
        share = self._flow / usual.flow
        knee = shapes.knees[signal]
        scale = math.sqrt((share ** (2 if signal == BALANCE else 4) + knee**2) / (1 + knee**2))
        least = floor * (max(1 / scale, tuning.HIGH_FLOW_FLOOR) if signal == BALANCE else 1)
        least = max(least, tuning.RESOLUTION_MOVES * coarse * max(1 / scale, 1))
        found = (
            (max(noise.sigmas(window)[0, signal] * spread, least) + tuning.CAUGHT * spread)
            * scale
            * float(shapes.accuracy[signal])
        )
        unsettled = tuning.FOULING_SIGMAS * float(self._bias[signal] * shapes.accuracy[signal])
        found = max(found * tuning.LOOKED_AT, unsettled)
        if signal == BALANCE:
            slow = (
                (1 + tuning.CAUGHT * tuning.AGEING)
                * floors(self._own, state.healthy, shapes, sudden=False)[BALANCE]
                * shapes.accuracy[BALANCE]
            )
            return float(
                min(found, max(slow + coarse * shapes.accuracy[BALANCE], unsettled))
                if state.healthy.knows_balance and seconds >= standing.horizon(now)
                else found
            )
        # Halfway along, a leak changes the loss by about its own share of the flow (half as much in laminar flow).
        leak = (
            float(found / (usual.loss * share**2) * self._flow / (0.95 if state.healthy.rougher.any() else 0.5))
            if share > tuning.TRICKLE
            else math.inf
        )
        return leak if leak < self._flow else None

    def _notes(self, now: int, is_learning: bool) -> Iterator[str]:
        own, state, causes = self._own, self._state, {each.cause for each in self._state.belief.episodes}
        if is_learning:
            leaks = "only a large leak" if len(self._meters) == 2 else "no leak"
            yield f"Still learning the baseline: {leaks} would be reported, and no fouling."
        if not state.healthy.knows_loss and now >= (state.learning.until or 0) and not state.blind:
            yield (
                "Friction has no baseline yet: the pipe has been at rest, in transitional flow, short of a sensor, "
                "or losing too little to measure."
            )
        if not self._has_loss:
            yield "Friction is not judged while a sensor that it depends on is faulty or silent."
        elif state.healthy.knows_loss and now - state.belief.measured > max(
            2 * self._standing.horizon(now) * SECOND, DAY
        ):
            yield "No reading has been fit to judge friction by for some time; the friction rise is the last one known."
        elif state.healthy.knows_loss and (least := least_seen(state, own)) > own.pipe.fouling_alert:
            yield (
                "The loss is never steady for long, so fouling or a restriction may go unreported up to about "
                f"{percent(least, 0)}."
            )
        if "pressure_zero" in causes:
            yield "The friction rise allows for a transmitter's drift, and is less certain until it is recalibrated."
        if "meter_gain" in causes:
            yield (
                "A meter's error is allowed for, so a sudden leak is still found; a slow one close to that "
                "meter may not be."
            )
        if len(self._meters) == 1:
            yield (
                "With one flow meter, a leak shows only through the pressures: not near the "
                f"{('outlet', 'inlet')[self._meters[0]]}, and with no size. The smallest leaks given are for one "
                "halfway along."
            )
        if self._standing.friction().any():
            yield "The friction rise includes a change that is not fouling; see the open alert."
        if state.belief.cleanest:
            yield "The baseline was fouled, so the fouling alert and its cost go by the cleanest state seen."
        if own.blind_to_seasons:
            yield "With no temperature sensor, a change of season moves the friction rise by a few percent."
