"""Readings that cannot fit the configuration."""

import math
from collections.abc import Callable

import numpy as np

from pipetwin_core.common.arrays import Floats
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import BALANCE, LOSS, Feature
from pipetwin_core.detect.learn.baseline import LossFit
from pipetwin_core.detect.learn.bins import Bins
from pipetwin_core.detect.learn.noise import Noise
from pipetwin_core.detect.report.ledger import Finding, key_of
from pipetwin_core.detect.stream.runs import average, weighted_quantile
from pipetwin_core.model.findings import AlertKind, Severity
from pipetwin_core.physics.losses import GRAVITY
from pipetwin_core.units.display import Display, percent, significant

METERS, LOSSES, CLOCK = (key_of(AlertKind.SETUP, subject) for subject in ("meters", "loss", "lag"))
_MEND = "After correcting the configuration, run `pipetwin recompute`; after work on site, `pipetwin rebaseline`."


def meters_apart(
    instruments: Instruments, moving: Bins, noise: Noise, rounding: Callable[[], float], *, standing: bool
) -> Finding | None:
    """`rounding` gives the m³/s by which coarse values may differ. If it is `standing`, it takes less to go on."""
    weight = moving.weight * moving.scale**2  # so that transients count for little
    flow = average(np.abs(moving.flow), weight)
    gap = average(moving.value * np.sign(moving.flow), weight)
    accuracy, error = (
        instruments.balance_accuracy(flow),
        (tuning.TRANSIENT_LASTS / moving.weight.sum() + tuning.TRANSIENT_BIAS**2 * average(moving.restless, weight))
        ** 0.5,
    )
    error = math.hypot(
        error, accuracy * noise.wander[BALANCE], 2 * accuracy * noise.white[BALANCE] / math.sqrt(moving.count.sum())
    )
    if (
        average(moving.restless, moving.seconds) > accuracy**2
        and moving.count.sum() < tuning.KEPT_BLOCKS
        and not standing
    ):
        return None  # its transients are not learned yet
    least = min(abs(gap), abs(weighted_quantile(moving.value * np.sign(moving.flow), moving.seconds)))
    if least < (tuning.METERS_APART - 0.5 * standing) * accuracy + tuning.OFFSET_ERRORS[1] * error * (not standing):
        return None
    if not standing and least < rounding():
        return None
    text, (inlet, outlet) = (
        Display(instruments.pipe).flow.text,
        (instruments.name(meter) for meter in instruments.meters if meter),
    )
    others = " with the offtakes" if instruments.pipe.offtakes else ""
    message = (
        f"The meters disagree: {inlet} averages {text(flow + gap / 2)} and {outlet}{others} {text(flow - gap / 2)}, "
        f"while their accuracy allows for {percent(accuracy / flow)}. "
    )
    lost = average(moving.value, weight) / (flow + abs(gap) / 2)
    if lost > 0:
        message += (
            f"That may be a leak of {text(abs(gap))} that was there from the start, or a branch with no meter: "
            "inspect the line. "
        )
    message += (
        "Check each meter's unit, scale and direction. The difference is being learned as normal, and any further "
        "loss will be reported as a leak. If it is known and harmless, record a recalibration of either meter. "
        f"{_MEND}"
    )
    severity = Severity.CRITICAL if lost >= tuning.CRITICAL_LEAK else Severity.WARNING
    return Finding(AlertKind.SETUP, "meters", severity, message, figures={"series": ("imbalance",)})


class LossCheck:
    """`usable` says that friction can be judged by this baseline, and `plausible` that its roughness is real."""

    def __init__(self, instruments: Instruments, found: LossFit, wander: Floats, rounding: Callable[[], float]) -> None:
        """`rounding` gives the Pa by which coarse values may put the loss off."""
        self._own, self._found, usual = instruments, found, found.healthy.usual
        self.design, self.offset = float(found.healthy.design.sum()), float(found.healthy.table[LOSS, Feature.ONE])
        self._smooth, self._rough = (self.design * instruments.loss_ratios(usual, 0, tuning.ROUGHEST[1])).tolist()
        accuracy = instruments.loss_accuracy(usual._replace(loss=self.design)) * self.design
        self._doubt = math.hypot(2 * accuracy, tuning.OFFSET_ERRORS[1] * found.offset_error)
        self._unsteady = float(wander[LOSS]) * instruments.loss_accuracy(usual)
        self._shifted = (
            abs(self.offset)
            > max(
                tuning.OFFSET_ERRORS[0] * usual.loss_error,
                tuning.PLAIN_OFFSET * abs(found.loss),
                tuning.OFFSET_ERRORS[1] * found.offset_error,
            )
            and abs(self.offset) > rounding()
        )
        flat = self._shifted and found.loss + tuning.PLAINLY * found.offset_error < tuning.FLAT * min(
            self._smooth, abs(self.offset)
        )
        self.usable = found.loss > tuning.LEAST_GAIN * self.design and not flat
        self.plausible = self.usable and tuning.BELOW_SMOOTH**2 * self._smooth < found.loss < max(
            tuning.ROUGHEST[0] * self.design, self._rough
        )

    def finding(self) -> Finding | None:
        show, usual, loss = Display(self._own.pipe), self._found.healthy.usual, self._found.loss
        design, doubt, severity = self.design, self._doubt, Severity.WARNING
        text, flow = show.pressure_difference.text, show.flow.text(usual.flow)
        loses = f"At {flow} the pipe loses {text(loss)}, where the configuration gives {text(design)}"
        if not self.usable and abs(loss - design) < doubt:  # the surges hide the friction, and the pipe says so itself
            return None
        if loss < -max(doubt, tuning.FLAT * design) or (loss < 0 and not self._shifted):
            message = (
                f"The pressure does not fall along the flow: at {flow} it rises by {text(-loss)}, where it should "
                f"fall by {text(design)}. Check whether the pressure taps are swapped, the sign of `rise` and of the "
                "flow, and that no pump lies between the taps. Friction is not judged."
            )
        elif self._shifted and not self.usable:
            low, high = map(show.flow.text, self._found.flows)
            message = (
                f"The pressure loss does not follow the flow: it stays near {text(self.offset + loss)} from {low} to "
                f"{high}. Check that the tags belong to this pipe, that the impulse lines are open, and that no "
                "control valve lies between the taps. Friction is not judged."
            )
        elif self._shifted:
            height = show.length.text(abs(self.offset) / (self._own.density * GRAVITY))
            message = (
                f"The pressures differ by {text(self.offset)} more than friction and `rise` explain, at every flow: "
                f"as much as {height} of height. Check `rise`, each transmitter's zero, and that both are gauge or "
                "both absolute. The drift allows for this offset, but the measured friction factor does not."
            )
        elif (
            loss > max(tuning.ROUGHEST[0] * design, self._rough) + doubt
            or loss < tuning.BELOW_SMOOTH * min(self._smooth, design) - doubt
            or not self.usable
        ):
            bore = show.thickness.text(self._own.pipe.diameter * (design / max(loss, 1e-9 * design)) ** 0.2)
            message = (
                f"{loses}: {significant(loss / design, 2)} times as much, which would suit a bore of {bore}. "
                "Check the units of flow and pressure, the bore, the length, `rise` and the viscosity."
            )
        elif loss > tuning.ABOVE_DESIGN[0] * design + doubt:
            severity = (
                Severity.WARNING if loss > max(self._rough, tuning.ABOVE_DESIGN[1] * design) + doubt else Severity.INFO
            )
            message = (
                f"{loses}: {percent(loss / design - 1, 0)} more. It may already be fouled, and only further fouling "
                "will be reported. Check the bore, `minor_loss` and `rise`, and that every valve is fully open."
            )
        elif self._unsteady > max(tuning.UNSTEADY, doubt / design):
            severity = Severity.INFO
            message = (
                f"During the baseline the loss at a given flow varied by about {percent(self._unsteady, 0)}, more "
                "than the instruments explain, so small changes will not be seen. Check whether a valve moved or the "
                "liquid changed."
            )
        else:
            return None
        return Finding(AlertKind.SETUP, "loss", severity, f"{message} {_MEND}")


def late_outlet(instruments: Instruments, lag: float | None, pace: float, *, standing: bool) -> Finding | None:
    if lag is None or abs(lag) < (
        max(tuning.LARGE_LAG, tuning.MEASURABLE_LAG * pace) + 4 * instruments.line.length / tuning.SLOWEST_WAVE
    ) / (1 + standing):
        return None
    message = (
        f"The outlet's values {'trail' if lag > 0 else 'lead'} the inlet's by about {abs(lag):.0f} s. That is allowed "
        "for, but leaks are found later while the flow changes. Check both stations' clocks, and the damping of the "
        "meters."
    )
    return Finding(AlertKind.SETUP, "lag", Severity.INFO, message)
