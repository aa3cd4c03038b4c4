"""The state that release 0.1.0 saved, frozen as far as it is needed, and its upgrade.

The baseline, the standing faults and their alerts carry over, with no need of the readings, which retention may have
deleted. The blocks of the last hours do not, so steps are looked for again from the next few readings on.
"""

import dataclasses
import math
from datetime import UTC
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from pipetwin_core.common.arrays import Floats
from pipetwin_core.common.times import SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.causes import all_causes
from pipetwin_core.detect.forward import transients
from pipetwin_core.detect.forward.healthy import Healthy, Shapes
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import BALANCE, LOSS, Driver, Feature, Field, Usual
from pipetwin_core.detect.infer.belief import EPISODE, Change, Episode, Scene
from pipetwin_core.detect.infer.fit import fit
from pipetwin_core.detect.learn import baseline
from pipetwin_core.detect.learn.bins import Bins, binned, merged
from pipetwin_core.detect.learn.refit import Refit, is_learning
from pipetwin_core.detect.learn.trend import Trend
from pipetwin_core.detect.report.ledger import Ledger
from pipetwin_core.detect.saved.state import Loss, State
from pipetwin_core.detect.standing import Standing
from pipetwin_core.detect.stream.runs import Array
from pipetwin_core.detect.stream.streaks import NEVER, UNTIL_IT_ENDS, Trouble
from pipetwin_core.detect.stream.watch import see
from pipetwin_core.model.findings import Alert, Baseline, Cleaning
from pipetwin_core.twin.design import Design, Lines

_CHANNELS = 6
_EXCESS_GAIN, _EXCESS_LEAK = 14, 15  # in `present`


class _Curve(NamedTuple):
    area: float
    diameter: float
    slenderness: float
    minor_loss: float
    lift: float
    roughness: float  # relative
    flow: float
    density: float
    viscosity: float
    pressure: float  # halfway along
    loss: float
    wall: float
    rest_flow: float
    gain: float
    offset: float
    direction: float
    mismatch_rest: float
    mismatch_zero: float
    mismatch_gain: float
    mismatch_reverse: float
    mismatch_bend: float
    inlet_share: float
    faulty: float
    frozen: float
    drift: float


class _Noise(Struct):
    knee: float
    white: float
    blocks: float
    wander: float


class _Track(Struct):
    noise: _Noise
    lessons: Floats  # a column for each bin of a baseline that is not complete
    frozen: bool


class _Imbalance(Struct):
    kind: str
    onset: int
    sudden: bool
    counted_to: int
    peak: float
    position: float | None
    position_error: float
    volumes: list[tuple[int, float]]


class _Shift(Struct):
    kind: str
    onset: int
    size: float
    sudden: bool
    maybe_cleaning: bool


class _Estimate(Struct):
    time: int
    rise: float
    error: float
    mix: float
    mix_error: float


class _State(Struct):
    curve: _Curve
    present: list[float]
    balance: _Track
    friction: _Track
    alerts: dict[str, Alert]
    stated: dict[str, float]
    start: int | None
    until: int | None
    baseline: Baseline | None
    loss_error: float
    offset_error: float
    rest_is_level: bool
    mismatch_accepted: bool
    reviewed_at: int
    span: float
    imbalance: _Imbalance | None
    shift: _Shift | None
    estimate: _Estimate | None
    anchor: float
    trend: Floats
    cleanings: list[Cleaning]
    longest: list[int]
    pauses: list[tuple[int, float]]
    silence_ended: int


class Saved(Struct):
    state: _State
    arrays: dict[str, Array]


def upgrade(saved: Saved, own: Instruments) -> tuple[State, dict[str, Array]]:
    old, state = saved.state, State.new(own)
    state.alerts, state.pauses, state.silence_ended = dict(old.alerts), old.pauses, old.silence_ended
    state.pace, state.checked_at, state.baseline = old.span, old.reviewed_at, old.baseline if old.curve.frozen else None
    state.learning.start, state.learning.until, state.learning.due = old.start, old.until, old.until or 0
    state.learning.gap_accepted, state.trend = old.mismatch_accepted, Trend(old.trend, cleanings=old.cleanings)
    if old.span:
        state.healthy, state.learning.blocks = (
            _healthy(old, own, state.healthy),
            tuning.KEPT_BLOCKS + tuning.MOST_BETWEEN_CHECKUPS,
        )
        _carry_noise(old, own, state)
        _carry_lessons(old, own, state)
        _carry_faults(old, own, state)
    return state, _arrays(saved, state)


def _fields(own: Instruments, flows: Floats, density: Floats, viscosity: Floats) -> Floats:
    """Blocks at these flows by each meter, with the design's losses."""
    fields, count = np.full((len(flows), own.layout.fields), np.nan), len(flows)
    fields[:, :2] = np.where([meter is not None for meter in own.meters], flows, np.nan)
    found = Lines([own.pipe]).predict(
        np.zeros(count, dtype=np.int64), fields[:, :2], np.empty((count, 0)), density[:, None], viscosity[:, None]
    )
    fields[:, own.layout.design] = found.design.reshape(count, -1)
    return fields


def _healthy(old: _State, own: Instruments, healthy: Healthy) -> Healthy:
    """The old curve was a gain times the loss at some roughness.

    The new table is fitted to it, over a range of flows.
    """
    curve, layout, table = old.curve, own.layout, healthy.table.copy()
    shares, each = np.array([1, 0.4, 0.6, 0.8, 1.2, 1.5]), np.ones(6)
    gap = (curve.mismatch_zero + curve.mismatch_gain * shares) * own.two_meters
    flows = curve.flow * shares
    fields = _fields(own, np.column_stack([flows, flows - gap]), curve.density * each, curve.viscosity * each)
    ends = [end for end, meter in enumerate(own.meters) if meter]
    design, rougher = (
        np.mean([layout.design_of(fields, Design(first + end))[:, 0] for end in ends], axis=0) for first in (0, 2)
    )
    if not design[0] > 0:  # its usual flow is transitional, so friction was never learned
        design, rougher = healthy.design * (flows / healthy.usual.flow) ** 2, 0 * flows
    loss = curve.loss if curve.frozen else float(design[0])
    if curve.frozen:
        as_built = own.line.pieces._replace(roughness=np.array([curve.roughness * curve.diameter]))
        ratio = np.divide(
            *(
                pieces.losses(flows[:, None], curve.density, curve.viscosity).total[:, 0]
                for pieces in (as_built, own.line.pieces)
            )
        )
        wanted = design * ratio * loss / (design[0] * ratio[0])
        weight = np.where(wanted > 0, np.array([1e5, *[1e3] * 5]) / wanted, 0)
        found = fit(
            np.nan_to_num(np.column_stack([design, rougher]) * weight[:, None]),
            np.nan_to_num(wanted * weight),
            np.array([[loss / design[0], 0]]),
            np.ones((1, 2)),
        )
        table[LOSS:, layout.loss.start], table[LOSS:, layout.rougher.start] = found.weights[0]
        table[LOSS:, Feature.ONE] = curve.offset
    row = table[BALANCE]
    row[Feature.ONE], row[Feature.MOVING] = curve.mismatch_rest, curve.mismatch_zero - curve.mismatch_rest
    row[Feature.REVERSE], row[Feature.SQUARE] = curve.mismatch_reverse / curve.flow, curve.mismatch_bend / curve.flow**2
    row[layout.drivers.start + Driver.FLOW_IN] = (curve.mismatch_gain - curve.mismatch_bend) / curve.flow

    half, pressure = (loss + curve.density * curve.lift) / 2, curve.pressure or math.nan
    temperature = old.baseline.temperature if old.baseline and old.baseline.temperature else math.nan
    usual = Usual(
        curve.flow, loss, old.loss_error or healthy.usual.loss_error, pressure + half, pressure - half, temperature
    )
    knows_balance, knows_loss = own.two_meters and old.balance.frozen, bool(curve.frozen)
    healthy = Healthy(
        table=table,
        doubts=layout.blank(0),
        usual=usual,
        design=design[:1],
        rougher=rougher[:1],
        fits_balance=knows_balance,
        knows_balance=knows_balance,
        fits_loss=knows_loss,
        knows_loss=knows_loss,
        rest_is_level=old.rest_is_level,
    )
    shapes = Shapes(own, healthy)
    doubts = [*(baseline.balance_terms(shapes)[: 5 * knows_balance] * own.balance_share * tuning.AGEING)]
    if knows_loss:
        doubts += [
            old.offset_error * (shapes.zero(0) - shapes.narrowing[0]),
            tuning.GAIN_ERROR * (shapes.roughening - shapes.narrowing)[0],
        ]
    return replace(healthy, doubts=np.array(doubts).reshape(-1, *table.shape))


def _carry_noise(old: _State, own: Instruments, state: State) -> None:
    usual, accuracy = state.healthy.usual, Shapes(own, state.healthy).accuracy
    for signal, noise, size in ((BALANCE, old.balance.noise, usual.flow), (LOSS, old.friction.noise, usual.loss)):
        if noise.white:
            ratio = math.hypot(size, noise.knee) / accuracy[signal]
            state.noise.white[signal], state.noise.blocks[signal] = (
                max(noise.white * ratio, tuning.LEAST_WHITE),
                noise.blocks,
            )
            state.noise.wander[signal] = max(noise.wander * ratio, tuning.LEAST_WANDER)


def _carry_lessons(old: _State, own: Instruments, state: State) -> None:
    """Each old bin becomes some equal blocks, which are binned anew."""
    for signal, track in ((BALANCE, old.balance), (LOSS, old.friction)):
        if track.frozen or not track.lessons.shape[1]:
            continue
        repeats = np.clip(track.lessons[1], 1, tuning.WINDOWS[2]).astype(np.int64)
        time, _, span, flow, imbalance, loss, density, viscosity, _, pressure, temperature, *_ = np.repeat(
            track.lessons, repeats, axis=1
        )
        fields = _fields(own, np.column_stack([flow, flow - np.nan_to_num(imbalance)]), density, viscosity)
        half = (loss + density * old.curve.lift) / 2
        fields[:, Field.PRESSURE_IN : Field.JOLT + 1] = np.column_stack(
            [pressure + half, pressure - half, temperature, span / np.repeat(repeats, repeats), 0 * span]
        )
        fields[:, own.layout.lost.start] = loss
        seen = see(
            own.layout,
            Standing(own, state).aim(np.zeros(own.layout.fields)),
            fields,
            transients.unrest(fields, np.arange(len(fields)), 0),
        )
        slot = own.pipe.baseline / tuning.SLOTS
        bins = Bins(binned(seen, time.astype(np.int64), fields, slice(None), state.noise.spread, slot, own.creep))
        state.learning.bins = merged(state.learning.bins, bins.table[(bins.signal == BALANCE) == (signal == BALANCE)])
        state.learning.watched[signal] = float(track.lessons[2].sum())
    if is_learning(own, state) and len(state.learning.bins):
        moves = np.zeros((2, own.pipe.width), dtype=np.int64)
        Refit(
            own, state, moves, Ledger({}, old.reviewed_at), min(old.reviewed_at, (old.until or 0) - 1), lambda _: 0.0
        ).run(Standing(own, state).horizon(old.reviewed_at))


def _carry_faults(old: _State, own: Instruments, state: State) -> None:
    estimate, shift, event, flow = old.estimate, old.shift, old.imbalance, old.curve.flow
    shift = None if shift and shift.maybe_cleaning else shift
    rise = (estimate.rise - (shift.size if shift else 0)) if estimate else 0.0
    state.belief = replace(
        state.belief,
        time=old.reviewed_at,
        fouling=np.array([rise]),
        anchor=np.array([min(old.anchor, rise)]),
        ratchet=np.array([rise]),
        doubts=state.healthy.doubts,
        measured=estimate.time if estimate else old.reviewed_at,
    )
    if estimate:
        state.belief.error, state.belief.mix = estimate.error, (estimate.mix, estimate.mix_error)
    state.peak = state.stated["fouling "] = old.stated.get("fouling", rise)
    scene = Standing(own, state).scene(state.belief, old.reviewed_at, UTC)
    if event:
        state.healthy = replace(state.healthy, fits_balance=True)
        size = (old.present[_EXCESS_GAIN] + old.present[_EXCESS_LEAK] or event.peak) / flow
        if event.kind == "leak":
            episode = _adopt(state, scene, "leak ", "leak", "", size, event, (event.position, event.position_error))
            state.losses[episode.key] = Loss(event.counted_to, event.volumes or [(event.onset, 0.0)], size * flow)
        else:
            by_outlet = old.curve.inlet_share >= 0.5
            _adopt(
                state,
                scene,
                "sensor meters",
                "meter_gain",
                ("flow_in", "flow_out")[by_outlet],
                -size if by_outlet else size,
                event,
            )
    if shift:
        key, cause = {"restriction": ("restriction ", "restriction"), "leak": ("leak friction", "leak")}.get(
            shift.kind, ("sensor pressure", "pressure_zero")
        )
        _adopt(state, scene, key, cause, "0" * (cause == "restriction"), shift.size, shift)
    if (alert := state.alerts.get("sensor pressure")) and old.curve.frozen:
        drift = _Shift("sensor", alert.began_at or alert.raised_at, old.curve.drift / old.curve.loss, False, False)
        _adopt(state, scene, "sensor pressure", "pressure_zero", "", drift.size, drift)
    if alert := state.alerts.pop(
        "leak friction", None
    ):  # a fall that may have been a cleaning; it clears at the next checkup
        state.alerts[f"{EPISODE}{alert.raised_at}"] = alert


def _adopt(
    state: State,
    scene: Scene,
    key: str,
    cause: str,
    subject: str,
    size: float,
    event: _Imbalance | _Shift,
    place: tuple[float | None, float] = (None, 0.0),
) -> Episode:
    """An old fault as an episode, with its alert. The size of a shift is that of its effect on the loss."""
    suspect = next(each for each in all_causes()[cause].suspects(_as_step(scene)) if each.subject == subject)
    positions = np.linspace(0, 1, len(suspect.shapes))
    places = (
        np.exp(-(((positions - min(max(place[0], 0), 1)) / max(place[1], 0.01)) ** 2) / 2)
        if place[0] is not None
        else np.ones(len(positions))
    )
    shape = np.tensordot(places / places.sum(), suspect.shapes, 1)
    size /= scene.shapes.loss_share(shape) if isinstance(event, _Shift) else 1
    number = event.onset + len(state.belief.episodes)
    episode = Episode(
        number=number,
        cause=cause,
        subject=subject,
        title=suspect.title,
        onset=event.onset,
        sudden=event.sudden,
        effect=size * shape,
        size=size,
        error=abs(size) * tuning.SETTLED_SIZE,
        places=places / places.sum(),
        placed=len(places) == 1 or (event.sudden and place[1] < 0.3 and place[0] is not None),
        beneath=scene.fouling,
    )
    state.belief.episodes = [*state.belief.episodes, episode]
    if alert := state.alerts.pop(key, None):
        state.alerts[episode.key], state.stated[episode.key] = alert, size
    return episode


def _as_step(scene: Scene) -> Scene:
    return dataclasses.replace(scene, change=Change(onset=scene.now, before=scene.belief, level=np.empty(0)))


def _arrays(saved: Saved, state: State) -> dict[str, Array]:
    """The latest readings' times, and the sensors' habits and faults.

    Streaks were in microseconds and are now in blocks.
    """
    old, shape, block = saved.arrays, (Trouble.IGNORED, _CHANNELS), max(state.pace, 1e-3) * SECOND
    history, (length, limit) = (
        np.full((6, old["history"].shape[1]), np.nan),
        np.zeros((2, len(Trouble), _CHANNELS), dtype=np.int64),
    )
    history[:3] = old["history"][:3]
    distrusted = old["streak_limit"].reshape(shape) == UNTIL_IT_ENDS
    length[: shape[0]], limit[:] = np.maximum(old["streak"].reshape(shape) / block, distrusted), NEVER
    limit[: shape[0]][distrusted] = UNTIL_IT_ENDS
    state.longest[: shape[0], :_CHANNELS] = np.reshape(saved.state.longest, shape) / block
    moves = np.array([old["changes"], old["changes"] // 2])
    due = {"due_count": np.array(tuning.FIRST_CHECKUP), "due_time": np.array(NEVER)}
    return {"history": history, "streak": length, "streak_limit": limit, "moves": moves} | due
