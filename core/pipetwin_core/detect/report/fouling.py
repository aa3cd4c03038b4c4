"""The alert of a fouling cycle. Growth is reckoned from the cleanest state that has been seen."""

import math
from collections.abc import Callable

import numpy as np

from pipetwin_core.common.times import SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import LOSS
from pipetwin_core.detect.infer.belief import Scene
from pipetwin_core.detect.infer.ranking import Ranking
from pipetwin_core.detect.learn.bins import Bins
from pipetwin_core.detect.report.ledger import Finding, Ledger, key_of
from pipetwin_core.detect.saved.state import State
from pipetwin_core.detect.standing import Standing
from pipetwin_core.model.findings import AlertKind, Severity, Weighed
from pipetwin_core.units.display import percent

FOULING, _CLEANEST = key_of(AlertKind.FOULING), "cleanest"


def growth(rise: float, cleanest: float) -> float:
    return (1 + rise) / (1 + cleanest) - 1


def least_seen(state: State, instruments: Instruments) -> float:
    """The rise that transients cannot account for. It goes by ratio, as it may be the baseline that is off."""
    return float(np.expm1(tuning.FOULING_SIGMAS * Standing(instruments, state).unsettled))


def _needed(state: State, scene: Scene, rounding: float) -> float:
    """The growth from which it is reported: the user's limit, and more than errors, scatter or transients can give."""
    bins, limit = Bins(state.bins), scene.instruments.pipe.fouling_alert
    loss = np.abs(bins.value[bins.signal == LOSS]).max(initial=tuning.TRICKLE**2 * state.healthy.usual.loss)
    rounded = float(rounding / (2 * tuning.STEPS_OFF) / loss)  # half a step of each coarse sensor
    unsure = math.hypot(tuning.FOULING_SIGMAS * scene.belief.error, rounded)
    margin = min(max(tuning.FOULING_LEAP * scene.unruly, unsure - limit), tuning.MOST_MARGIN)
    return max(limit + margin, rounded, tuning.PLAINLY * scene.belief.error, least_seen(state, scene.instruments))


def has_gone(scene: Scene) -> bool:
    belief, limit = scene.belief, scene.instruments.pipe.fouling_alert
    doubt = 0 if belief.cleaned or scene.patience else 2 * belief.error  # one unsure estimate clears nothing
    return growth(scene.fouling, belief.cleanest) < min(tuning.FOULING_CLEARS * limit, limit - doubt)


def report_fouling(
    state: State, scene: Scene, ranking: Ranking | None, ledger: Ledger, rounding: Callable[[], float]
) -> None:
    """`rounding` gives the Pa by which coarse values may put the loss off."""
    pipe, belief, old = scene.instruments.pipe, scene.belief, ledger.open.get(FOULING)
    grown = growth(scene.fouling, belief.cleanest)
    may_return = scene.change and scene.change.blocks < tuning.BLOCKS_BEFORE and not scene.cleaning_recorded
    if old and has_gone(scene) and may_return:
        return
    if old and has_gone(scene) and not (scene.patience and scene.restricted):
        state.below_since = state.below_since or scene.now
        # On a pipe that scatters, one low estimate does not show that the fouling has gone.
        cleaned = any(scene.now - each.time < 4 * tuning.SCATTER_LAG * SECOND for each in state.trend.cleanings)
        wait = (1 if cleaned else 2) * tuning.SCATTER_LAG * scene.patience
        if scene.now - state.below_since >= wait * SECOND:
            message = (
                f"Friction rose slowly to a peak of {percent(state.peak)}, and was back to {percent(grown)} at "
                f"{scene.when(scene.now)}."
            )
            ledger.clear(FOULING, message=message, evidence=(("Peak friction rise", percent(state.peak)),))
        return
    state.below_since = None
    is_fresh = scene.change and scene.now - scene.change.onset < tuning.CONFIRMED_AFTER * SECOND  # it may yet pass
    if not old and (grown < pipe.fouling_alert or is_fresh):
        return
    if not old and grown < _needed(state, scene, rounding()):
        return
    state.peak = max(state.peak * bool(old), grown)
    moved = abs(grown - state.stated.get(FOULING, 0.0)) > max(
        tuning.RESTATE_RISE, tuning.RESTATE * grown, scene.scatter * (1 + grown)
    )
    if not old or moved or (scene.fouling >= pipe.clean_at and old.severity is not Severity.CRITICAL):
        state.stated[FOULING] = grown
        causes = (
            old.causes
            if old and (scene.change or (old.causes and not _is_in_doubt(old.causes)))
            else ranking.weighed()
            if ranking
            else ()
        )
        clean = state.trend.points[0, state.trend.points[1] < belief.cleanest + max(grown / 10, 2 * belief.error)]
        began = old.began_at if old else int(clean[-1]) if len(clean) else None
        ledger.report(_finding(scene, grown, causes)._replace(began_at=began), refresh=True)


def _is_in_doubt(causes: tuple[Weighed, ...]) -> bool:
    return any(each.chance >= tuning.NO_DOUBT for each in causes[1:])


def _finding(scene: Scene, grown: float, causes: tuple[Weighed, ...]) -> Finding:
    own, belief, usual = scene.instruments, scene.belief, scene.healthy.usual
    limit, overdue, when = percent(own.pipe.clean_at, 0), scene.fouling >= own.pipe.clean_at, scene.when(scene.now)
    extra = scene.show.pressure_difference.text((scene.fouling - belief.cleanest) * usual.loss)
    added = scene.shapes.span_shares * (belief.fouling - belief.cleanest)
    worst = int(np.argmax(added))
    span, where = (
        scene.span(worst) if added[worst] > (1 + scene.shapes.span_shares[worst]) / 2 * added.sum() else (None, "")
    )
    message = (
        f"Friction has risen slowly. At {when} it was {percent(grown)} above "
        f"{'its cleanest' if belief.cleanest else 'the baseline'}: "
        f"{extra} more loss at {scene.show.flow.text(usual.flow)}.{where} "
    )
    message += (
        f"Clean the pipe: its limit is {limit}."
        if overdue
        else f"Plan a cleaning before it reaches {limit}{' above the baseline' * bool(belief.cleanest)}."
    )
    possible = [each.cause for each in causes if each.chance >= tuning.NO_DOUBT]
    if "Pressure zero" in possible:
        message += (
            f" The flow varies too little to rule out a drift of {own.transmitter_names}, so check the zero first."
        )
    if own.blind_to_seasons:
        message += " There is no temperature sensor: check that the liquid has not simply become colder."
    if not own.meters[0]:
        message += " With only an outlet meter, a slowly growing leak looks much the same."
    evidence = (
        (f"Friction rise at {when}", f"{percent(grown)} ± {percent(tuning.NINE_IN_TEN * belief.error)}"),
        ("Cleaning limit", limit),
    )
    figures = {"evidence": evidence, "span_m": span, "causes": causes, "series": ("friction_rise",)}
    return Finding(AlertKind.FOULING, "", Severity.CRITICAL if overdue else Severity.WARNING, message, figures=figures)


def report_fouled_baseline(state: State, scene: Scene, ledger: Ledger) -> None:
    """Once, and again only if the pipe proves a good deal cleaner still."""
    said = state.stated.get(_CLEANEST, 0.0)
    if scene.belief.cleanest > -2 * tuning.LEAST_LOSS_CHANGE or (
        said and growth(said, scene.belief.cleanest) < scene.instruments.pipe.clean_at
    ):
        return
    state.stated[_CLEANEST] = scene.belief.cleanest
    message = (
        f"At {scene.when(scene.now)} the pipe lost {percent(-scene.belief.cleanest)} less than in its baseline, so "
        "the baseline was fouled. Growth, and what it costs, is now judged from this cleanest state. If the pipe was "
        f"not cleaned and no valve was opened, check the flow meter and {scene.instruments.transmitter_names}."
    )
    if scene.instruments.inlet_weight == 1 and not scene.cleaning_recorded:
        message += " With an inlet meter alone, a small leak looks the same: inspect the line too."
    finding = Finding(AlertKind.FOULING, "baseline", Severity.INFO, message, figures={"series": ("friction_rise",)})
    ledger.report(finding)
    ledger.clear(key_of(finding.kind, finding.subject))
