"""A pipe that cannot be judged says so, and never passes for healthy."""

import numpy as np

from pipetwin_core.common.arrays import Floats, Integers
from pipetwin_core.common.times import SECOND, describe_duration
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import BALANCE, LOSS, Field
from pipetwin_core.detect.report import setup
from pipetwin_core.detect.report.ledger import Finding, Ledger, key_of
from pipetwin_core.detect.saved.state import State
from pipetwin_core.detect.standing import Standing
from pipetwin_core.detect.stream.runs import middle
from pipetwin_core.model.findings import AlertKind, Severity
from pipetwin_core.twin.design import Design
from pipetwin_core.units.display import Display

BLIND, FAILED, NO_FLOW = (
    key_of(AlertKind.DATA, "blind"),
    key_of(AlertKind.DATA, "checkup"),
    key_of(AlertKind.SENSOR, "no flow"),
)
FAILURE = "The latest readings could not be judged, because of a fault in pipetwin"


def report_failure(state: State, ledger: Ledger) -> None:
    state.blind = f"{FAILURE}."
    message = (
        f"{FAILURE}, so this pipe is not being watched. The log has the details: please report them. `pipetwin "
        "rebaseline` starts afresh."
    )
    ledger.report(Finding(AlertKind.DATA, "checkup", Severity.WARNING, message))


def count_unjudged(state: State, value: Floats, flow: Floats, seconds: Floats) -> None:
    """`value` is blocks × signals, and `flow` a share of the usual. A flow that is not known may be a flow."""
    for signal in (BALANCE, LOSS):
        judged = np.flatnonzero(value[:, signal] == value[:, signal])
        after = slice(judged[-1] + 1 if len(judged) else 0, None)
        state.unjudged[signal] = state.unjudged[signal] * (not len(judged)) + float(
            seconds[after].astype(float) @ ~(np.abs(flow[after]) <= tuning.TRICKLE)
        )


def report_blindness(
    instruments: Instruments, state: State, fields: Floats, spoilt: Floats, ledger: Ledger, now: int
) -> None:
    healthy, learning, two = state.healthy, state.learning, instruments.two_meters
    has_balance = two and not spoilt[:2].any() and state.unjudged[BALANCE] < tuning.LONG_UNJUDGED
    no_meter = all(spoilt[end] or not meter for end, meter in enumerate(instruments.meters))
    length = max(((learning.until or now) - (learning.start or now)) / SECOND, tuning.LEAST_BLOCKS * 4 * state.pace)
    age = (now - (learning.start or now)) / SECOND
    reason, explained = None, True
    if no_meter or spoilt[instruments.layout.lost.stop - 1] or spoilt[instruments.layout.design].all():
        reason = None if has_balance else "A sensor that every verdict depends on is faulty or silent."
    elif setup.LOSSES in ledger.open and not healthy.fits_loss:
        reason = "Friction is not judged, because the pressures do not fit the configuration."
    elif not healthy.knows_loss and age > tuning.OVERDUE * length:
        reason, explained = (
            f"Friction has no baseline after {describe_duration(age)}, because {_why(instruments, state, fields)}.",
            False,
        )
    elif state.unjudged[LOSS] >= tuning.LONG_UNJUDGED:
        reason, explained = (
            f"Friction has not been judged for {describe_duration(state.unjudged[LOSS])} of flow, because "
            f"{_why(instruments, state, fields)}.",
            False,
        )
    elif not two and _never_settles(instruments, state, was_so=BLIND in ledger.open):
        reason, explained = "The pressure never settles between starts and stops, and there is only one meter.", False
    elif two and not spoilt[:2].any() and not has_balance:
        reason, explained = (
            f"The two meters have had no values for the same moment in {describe_duration(state.unjudged[BALANCE])} "
            "of flow, so small leaks cannot be seen.",
            False,
        )
    if (
        not reason
        or explained
        or any(alert.subject in ("ignore_when", "") and alert.kind is AlertKind.DATA for alert in ledger.open.values())
    ):
        ledger.clear(BLIND)
    else:
        watching = (
            "The flow balance still watches for leaks." if has_balance else "Until then a leak may go unreported."
        )
        ledger.report(
            Finding(
                AlertKind.DATA,
                "blind",
                Severity.WARNING,
                f"{reason} {watching} The Data page shows why each reading was passed over.",
            )
        )
    if key_of(AlertKind.DATA, "ignore_when") in ledger.open:
        reason = "Every reading is being passed over, as ignore_when asks."
    state.blind = "The only flow meter shows no flow, though the pressures do." if NO_FLOW in ledger.open else reason


def _never_settles(instruments: Instruments, state: State, *, was_so: bool) -> bool:
    is_followed = state.healthy.knows_loss and state.pace <= instruments.ringing
    return is_followed and Standing(instruments, state).unsettled > tuning.UNSETTLED / (1 + was_so)


def _why(instruments: Instruments, state: State, fields: Floats) -> str:
    layout, latest = instruments.layout, fields[-tuning.KEPT_BLOCKS :]
    flow = np.fmax(*np.abs(latest[:, :2].T))
    design = np.fmax(*(layout.design_of(latest, Design(end)).sum(axis=1) for end in (0, 1)))
    moving = flow > max(instruments.creep, tuning.TRICKLE * state.healthy.usual.flow * state.healthy.fits_loss)
    counts = {
        "there has been no usable flow value": np.isnan(flow).sum(),
        "the pipe has been at rest": (~moving & ~np.isnan(flow)).sum() * (not state.healthy.knows_loss),
        "a pressure has been missing": (moving & np.isnan(latest[:, layout.lost.stop - 1])).sum(),
        "the flow has been reversed, on a line whose loss is known only for its usual direction": (
            moving & (np.fmax(*latest[:, :2].T) * state.healthy.direction < 0)
        ).sum()
        * (Standing(instruments, state).patience == 1),
        "the flow has been transitional, or the temperature unknown": (moving & np.isnan(design)).sum(),
        "the loss has been too small for the pressure sensors to measure": (
            moving & ~np.isnan(design + latest[:, layout.lost.stop - 1])
        ).sum(),
    }
    return (
        "a fault has stood since before it was learned"
        if state.belief.episodes and not state.healthy.knows_loss
        else max(counts, key=counts.__getitem__)
    )


def check_only_meter(instruments: Instruments, state: State, time: Integers, fields: Floats, ledger: Ledger) -> None:
    """With one meter, only the pressures can say that its zero is false: they show the loss of a running line."""
    if instruments.two_meters or not state.healthy.knows_loss:
        return
    usual, flow = state.healthy.usual, np.fmax(fields[:, Field.FLOW_IN], fields[:, Field.FLOW_OUT])
    loss = fields[:, instruments.layout.lost.stop - 1] - state.healthy.table[LOSS, 0]
    known = np.flatnonzero(flow + loss == flow + loss)
    moving = known[np.abs(flow[known]) > tuning.REST_FLOW * usual.flow]
    if not len(moving):
        return
    stopped = known[known > moving[-1]]
    if not len(stopped):
        ledger.clear(NO_FLOW)
        return
    was, earlier = middle(loss[moving[-5:]]), np.setdiff1d(known[known < moving[-1]], moving)
    if len(earlier) >= tuning.LEAST_BLOCKS and abs(middle(loss[earlier]) - was) <= 2 * tuning.SAME_LOSS * usual.loss:
        return  # that is the loss of its stops: a damped meter still shows a flow when the line is at rest
    same = stopped[np.abs(loss[stopped] - was) < tuning.SAME_LOSS * abs(was)]
    stays = (
        len(stopped) >= tuning.LEAST_BLOCKS
        and (same <= stopped[: tuning.LEAST_BLOCKS][-1]).sum() > tuning.LEAST_BLOCKS / 2
    )
    # The meter may also have died at rest, while the pumps go on starting.
    returns = state.healthy.rest_is_level and len(same) >= max(
        2 * tuning.LEAST_BLOCKS, tuning.LEAST_RUNNING * len(stopped)
    )
    if not (stays or returns) or abs(was) <= 2 * tuning.SAME_LOSS * usual.loss:
        return
    pressures = fields[stopped][:, [Field.PRESSURE_IN + end for end, sensor in enumerate(instruments.ends) if sensor]]
    is_still = ~(np.abs(pressures - pressures[0]) > 0).any(axis=0)
    may_be_link = is_still.any() and fields[stopped, Field.SECONDS].sum() < tuning.LONGEST_OUTAGE
    if may_be_link or (pressures.size and is_still.all()):
        return  # it is they that have stuck
    meter = next(meter for meter in instruments.meters if meter)
    message = (
        f"{instruments.name(meter)} shows no flow, yet the pipe still loses "
        f"{Display(instruments.pipe).pressure_difference.text(abs(was))}, "
        "as it did while flowing. Check the meter, and whether a valve between the pressure taps is shut."
    )
    ledger.report(
        Finding(AlertKind.SENSOR, "no flow", Severity.WARNING, message, int(time[same[0]]), {"series": (meter.name,)})
    )
