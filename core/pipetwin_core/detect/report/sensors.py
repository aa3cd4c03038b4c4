"""The alerts of sensors that are stuck, silent or out of range."""

from pipetwin_core.common.arrays import Floats, Integers
from pipetwin_core.common.times import SECOND, describe_duration
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.report.ledger import Finding
from pipetwin_core.detect.stream.streaks import Trouble
from pipetwin_core.model.findings import AlertKind, Severity
from pipetwin_core.model.pipe import Quantity, Sensor

# The subjects of alerts that are not of one sensor.
STATIONS, ALL_SENSORS, IGNORED = ("inlet", "outlet"), "all sensors", "ignore_when"


def failed(
    instruments: Instruments, trouble: Trouble, subject: str, group: list[Sensor], seconds: float, spoilt: Floats
) -> Finding:
    """`group` are the sensors that failed together, and `spoilt` the fields that are now untrusted."""
    sensor, lasted = group[0], describe_duration(seconds)
    if subject == ALL_SENSORS:
        message = (
            f"Every flow and pressure has shown exactly the same value for {lasted}, so this pipe is not being "
            "watched. Check whether the gateway or controller is repeating old values."
        )
    elif subject in STATIONS:
        message = (
            f"The flow and the pressure at the {subject} have both shown exactly the same value for {lasted}, so "
            "the link to that station is probably down. Check it. Until then this pipe is not being watched."
        )
    else:
        name, beyond = instruments.name(sensor), "outside its range" if sensor.range else "at an impossible value"
        message = {
            Trouble.STUCK: f"{name} has shown exactly the same value for {lasted} of flow, though it used to move. "
            "Check the transmitter, its impulse line or wiring, and that its tag is still being updated.",
            Trouble.ABSENT: f"{name} has sent no usable value for {lasted}, while the other sensors have. "
            "Check the transmitter, and that its tag and topic still match the configuration.",
            Trouble.OUTSIDE: f"{name} has been {beyond} for {lasted}. "
            "Check the transmitter and its wiring, and the unit, scale and range in the configuration.",
        }[trouble] + f" {_consequence(instruments, sensor, spoilt)}"
    kind = AlertKind.DATA if trouble is Trouble.ABSENT or subject in STATIONS else AlertKind.SENSOR
    return Finding(kind, subject, Severity.WARNING, message, figures={"series": tuple(each.name for each in group)})


def _consequence(own: Instruments, sensor: Sensor, spoilt: Floats) -> str:
    working = sum(bool(meter) and not spoilt[end] for end, meter in enumerate(own.meters))
    if sensor in own.meters and working:
        return "Until then friction is judged by the other meter, and small leaks cannot be seen."
    if sensor.quantity == Quantity.FLOW:
        return "Until then nothing can be judged."
    if sensor in own.pipe.taps:
        return "Until then the two spans beside it are judged as one."
    if not own.fields_of([sensor])[own.layout.lost].any():
        return "No verdict depends on it."
    leaks = "; the flow balance still watches for leaks" if working == 2 else ", nor are leaks"
    return f"Until then friction is not judged{leaks}."


def long_ignored(instruments: Instruments, now: int, seconds: float) -> Finding:
    names = " and ".join(rule.sensor for rule in instruments.pipe.ignore_when)
    message = (
        f"ignore_when has held for {describe_duration(seconds)}, which is unusually long, and this pipe is not "
        f"being watched meanwhile. Check whether {names} is stuck, or a valve was left open."
    )
    return Finding(AlertKind.DATA, IGNORED, Severity.WARNING, message, int(now - seconds * SECOND))


def counts_up(instruments: Instruments, moves: Integers) -> Finding | None:
    """A flow that only ever rises is a counter. This says why the readings do not fit, once they are known not to."""
    for sensor in instruments.pipe.sensors:
        changed, fell = moves[:, sensor.channel].tolist()
        is_rate = sensor.quantity == Quantity.FLOW and not sensor.totaliser
        if is_rate and changed > tuning.LEAST_STEP_BLOCKS and fell <= tuning.COUNTER_FALLS * changed:
            message = (
                f"{instruments.name(sensor)} only ever rises, so it is a counter and not a flow in {sensor.unit}. "
                'Give it the unit of its count, such as "m3", and then run `pipetwin recompute`.'
            )
            return Finding(AlertKind.SETUP, sensor.name, Severity.WARNING, message, figures={"series": (sensor.name,)})
    return None
