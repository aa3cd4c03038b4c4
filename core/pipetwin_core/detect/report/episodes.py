"""An alert for each standing fault, and what each has cost."""

from collections.abc import Callable

import numpy as np

from pipetwin_core.common.arrays import Floats, Integers
from pipetwin_core.common.times import DAY, SECOND, describe_duration
from pipetwin_core.detect import tuning
from pipetwin_core.detect.causes import all_causes, leak
from pipetwin_core.detect.causes._base import Now
from pipetwin_core.detect.forward.layout import BALANCE, Field
from pipetwin_core.detect.infer.belief import EPISODE, Episode, Scene
from pipetwin_core.detect.report.fouling import FOULING
from pipetwin_core.detect.report.ledger import Finding, Ledger
from pipetwin_core.detect.saved.state import Loss, State
from pipetwin_core.detect.stream.runs import average
from pipetwin_core.detect.stream.watch import Seen
from pipetwin_core.model.findings import Alert, AlertKind, Severity

_PASSED = "restriction passed"  # by itself, under the fouling alert that was raised at this time


def count_losses(state: State, scene: Scene, seen: Seen, time: Integers, fields: Floats) -> None:
    """Add up what the meters show beyond what the other faults explain. Where they show nothing, the fit stands in."""
    for episode in scene.belief.parts:
        if not episode.effect[BALANCE].any() or not scene.instruments.two_meters:
            continue
        loss = state.losses.setdefault(
            episode.key, Loss(episode.onset - 1, [(episode.onset - int(state.pace * SECOND), 0.0)])
        )
        new = slice(int(time.searchsorted(loss.counted_to, side="right")), None)
        features, value = seen.signals.features[new], seen.signals.value[new, BALANCE]
        if not len(value):
            continue
        fitted = features @ episode.effect[BALANCE] * (seen.signals.flow[new] != 0)
        measured = value - features @ scene.belief.expected(scene.healthy, scene.shapes)[BALANCE] + fitted
        flow = np.where((value == value) & (seen.restless[new, BALANCE] < 1), measured, fitted)
        volume = loss.volumes[-1][1] + float(flow @ fields[new, Field.SECONDS])
        kept = [each for each, later in zip(loss.volumes, loss.volumes[1:], strict=False) if later[0] > time[-1] - DAY]
        crowded = len(kept) > 1 and loss.volumes[-1][0] - kept[-1][0] < DAY // 24
        loss.volumes = [*kept, *loss.volumes[-1:][crowded:], (int(time[-1]), volume)]
        loss.counted_to, loss.flow = (
            int(time[-1]),
            average(fitted[-3:][fitted[-3:] != 0]) if fitted[-3:].any() else loss.flow,
        )


def figures_now(state: State, episode: Episode) -> Now:
    if not (loss := state.losses.get(episode.key)):
        return Now(0.0, 0.0, 0.0)
    times, volumes = np.array(loss.volumes).T
    since = max(times[0], times[-1] - DAY)
    mean = (
        float((volumes[-1] - np.interp(since, times, volumes)) / (times[-1] - since)) * SECOND
        if times[-1] > since
        else loss.flow
    )
    return Now(loss.flow, max(mean, 0.0), max(float(volumes[-1]), 0.0))


def report_episodes(state: State, scene: Scene, ledger: Ledger, is_rough: Callable[[], bool]) -> None:
    """`is_rough` says whether the values are coarse, held, compressed or counted."""
    standing = {episode.key: episode for episode in scene.belief.parts}
    for key in [key for key in ledger.open if key.startswith(EPISODE) and key not in standing]:
        _close(state, scene, ledger, key)
    for key, episode in standing.items():
        finding, old = _finding(episode, scene, figures_now(state, episode)), ledger.open.get(key)
        if old is None or old.severity is Severity.INFO:
            finding = _unconfirmed(state, episode, finding, scene, ledger, is_rough)
        moved = abs(episode.size - state.stated.get(key, 0.0)) > max(
            tuning.RESTATE * abs(episode.size), tuning.LEAST_LEAK
        )
        if refresh := moved or old is None or _is_stale(old, finding, scene):
            state.stated[key] = episode.size
        ledger.report(finding, key, refresh=refresh)


def _finding(episode: Episode, scene: Scene, now: Now) -> Finding:
    finding = all_causes()[episode.cause].finding(episode, scene, now)
    finding = finding._replace(figures={**finding.figures, "causes": episode.causes})
    if episode.leak_chance < tuning.RULED_OUT or any(each.cause == "leak" for each in scene.belief.episodes):
        return finding
    size = (
        f" of {scene.show.flow.text(episode.leak_size * scene.healthy.usual.flow, 2)}"
        if scene.instruments.two_meters
        else ""
    )
    where = "close to that meter" if episode.cause == "meter_gain" else "the line too"
    message = f"{finding.message} A leak{size} cannot be ruled out: inspect {where}."
    severity = max(finding.severity, leak.severity(scene, episode.leak_size, episode), key=lambda each: each.rank)
    return finding._replace(message=message, severity=severity)


def _unconfirmed(
    state: State, episode: Episode, finding: Finding, scene: Scene, ledger: Ledger, is_rough: Callable[[], bool]
) -> Finding:
    """Where steps often pass by themselves, one that cannot be a leak calls nobody out until it has lasted."""
    if not episode.sudden or episode.leak_chance >= tuning.RULED_OUT or finding.severity is Severity.INFO:
        return finding
    age, wait = (scene.now - episode.onset) / SECOND, scene.patience * tuning.SCATTER_LAG / 2
    fouled = ledger.open.get(FOULING) if abs(episode.size) < tuning.EXCURSION * (1 + scene.fouling) else None
    if fouled and fouled.severity is Severity.CRITICAL and state.stated.get(_PASSED) == fouled.raised_at:
        more = "Such a change has come and gone before in this fouling. Look into it when the pipe is cleaned."
        return finding._replace(severity=Severity.INFO, message=f"{finding.message} {more}")
    if fouled and age < wait:
        where = "On this fouled pipe, whose loss scatters"
    elif age < (wait := tuning.CONFIRMED_AFTER) and finding.severity is Severity.WARNING and is_rough():
        where = "In values that are logged this coarsely"
    else:
        return finding
    passes = (
        f"{where}, such a change often passes by itself. It counts as a fault if it lasts {describe_duration(wait)}."
    )
    return finding._replace(severity=Severity.INFO, message=f"{finding.message} {passes}")


def _is_stale(old: Alert, finding: Finding, scene: Scene) -> bool:
    new = finding.figures
    return (
        [(each.cause, each.verdict) for each in old.causes if each.chance >= tuning.RULED_OUT]
        != [(each.cause, each.verdict) for each in new["causes"] if each.chance >= tuning.RULED_OUT]
        or abs(new.get("leak_flow_m3s", 0) - (old.leak_flow_m3s or 0))
        > tuning.RESTATE_LEAK * new.get("leak_flow_m3s", 0)
        or abs(new.get("leak_volume_m3", 0) - (old.leak_volume_m3 or 0))
        > tuning.RESTATE_LEAK * new.get("leak_volume_m3", 0)
        or abs(new.get("leak_position_m", 0) - (old.leak_position_m or 0))
        > tuning.RESTATE_LEAK / 4 * scene.instruments.line.length
    )


def _close(state: State, scene: Scene, ledger: Ledger, key: str) -> None:
    alert = ledger.open[key]
    loss, began = state.losses.pop(key, None), scene.when(alert.began_at or alert.raised_at)
    state.stated.pop(key, None)
    is_restriction = alert.kind is AlertKind.RESTRICTION and alert.severity is not Severity.INFO
    if is_restriction and scene.patience == 1 and (fouled := ledger.open.get(FOULING)):
        state.stated[_PASSED] = float(fouled.raised_at)
    was_cleaned = scene.belief.cleaned or any(each.time == alert.began_at for each in state.trend.cleanings)
    if (
        was_cleaned
        and alert.kind is not AlertKind.RESTRICTION
        and any(each.cause == "Cleaning" for each in alert.causes)
        and not loss
    ):
        message = f"The pressure loss fell at {began}. That proved to be a cleaning, and no fault."
        ledger.report(
            Finding(
                AlertKind.FOULING, "cleaning", Severity.INFO, message, alert.began_at, {"series": ("friction_rise",)}
            ),
            key,
        )
        ledger.clear(key)
    elif alert.kind is AlertKind.LEAK and loss:
        volume, end = max(loss.volumes[-1][1], 0.0), scene.when(scene.now)
        message = (
            f"From {began} to {end}, {scene.show.volume.text(volume)} more was metered into the pipe than out of it."
        )
        ledger.clear(key, message=message, leak_volume_m3=volume)
    else:
        ledger.clear(key)
