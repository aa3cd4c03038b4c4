"""A flow meter reads high or low by a share.

The meters disagree by an amount that follows the flow, either way, while the loss still agrees with the other meters. A
meter that reads so as to suggest a loss looks like a leak right beside it, until the flow varies.
"""

import numpy as np

from pipetwin_core.detect import tuning
from pipetwin_core.detect.causes._base import Cause, Now, Suspect
from pipetwin_core.detect.forward.layout import BALANCE, Driver
from pipetwin_core.detect.infer.belief import Episode, Scene
from pipetwin_core.detect.report.ledger import Finding
from pipetwin_core.model.findings import AlertKind, Severity
from pipetwin_core.units.display import percent

TITLES = "Inlet meter", "Outlet meter"
_WITH_FLOW = np.array([0, 0.5, 0.95])  # of a draw: it may follow the pressure, or stop and start with the pumps


class MeterGain(Cause):
    def suspects(self, scene: Scene) -> list[Suspect]:
        own, inlet, outlet = scene.instruments, *scene.instruments.meters
        if not inlet or not outlet:  # a single meter's error cannot be told from friction
            return []
        offtakes = own.pipe.offtakes
        drivers = np.zeros((2 + len(offtakes), len(Driver) + len(offtakes)))
        drivers[0, Driver.FLOW_OUT], drivers[1, Driver.FLOW_IN], drivers[1, len(Driver) :] = 1, -1, 1
        drivers[2:, len(Driver) :] = -np.eye(len(offtakes))
        titles = [*TITLES, *(f"Meter of {offtake.name}" for offtake in offtakes)]
        odds = np.repeat([tuning.METER_ODDS, tuning.OFFTAKE_ODDS], [2, len(offtakes)])
        odds += tuning.SLOW_LEAK_ODDS / 2 * (not scene.change)
        shapes = scene.outflow(np.array([0, 1, *own.line.offtakes / own.line.length]), drivers)
        return [
            _if_idle(Suspect(titles[n], shapes[n : n + 1], float(odds[n]), sensor.name, tuning.METER_SIZES), scene)
            for n, sensor in enumerate((inlet, outlet, *offtakes))
        ]

    def sensors(self, episode: Episode, scene: Scene) -> list[str]:
        return [episode.subject, *(meter.name for meter in scene.instruments.meters if meter and _is_either(episode))]

    def finding(self, episode: Episode, scene: Scene, now: Now) -> Finding:
        own, size = scene.instruments, episode.size
        sensor = own.pipe.sensor(episode.subject)
        assert sensor
        since = f"since {'' if episode.sudden else 'about '}{scene.when(episode.onset)}"
        lost = size if sensor is own.meters[0] else -size
        if episode.effect[BALANCE, own.layout.drivers.start + Driver.ROOT_OUT]:
            message = (
                f"{own.name(sensor)} has shown no flow {since}, yet about "
                f"{scene.show.flow.text(size * scene.healthy.usual.flow, 2)} leaves the line there. Check that meter."
            )
        elif _is_either(episode):
            why = "That follows the flow, as a meter's error does" if lost > 0 else "A leak cannot do that"
            message = (
                f"The outlet meter has read {percent(abs(size))} {'less' if lost > 0 else 'more'} than the inlet meter "
                f"{since}. {why}. Check both meters' calibration, then record the recalibration."
            )
        else:
            size = (
                size / max(1 - size, 0.01) if sensor.at is not None else size
            )  # an offtake's shape is of its own reading
            amount = "zero" if size < -0.95 else f"{percent(abs(size))} {'high' if size > 0 else 'low'}"
            message = (
                f"{own.name(sensor)} has read {amount} {since}: the pressure loss still agrees with the other "
                f"meter{'s' * bool(own.pipe.offtakes)}. Check its calibration and scale, then record the recalibration."
            )
        evidence = (
            ("Meter", "either" if _is_either(episode) else own.name(sensor)),
            ("Inlet less outlet", percent(lost)),
        )
        figures = {"evidence": evidence[: 1 + (sensor.at is None)], "series": ("imbalance",)}
        return Finding(AlertKind.SENSOR, "meters", Severity.WARNING, message, episode.onset, figures)


def _if_idle(suspect: Suspect, scene: Scene) -> Suspect:
    """An offtake's meter that shows nothing may be dead, and hide a draw much like the last ones."""
    own, change, name = scene.instruments, scene.change, suspect.subject
    if not change or name not in change.idle:
        return suspect
    drivers = np.zeros((len(_WITH_FLOW), len(Driver) + own.layout.offtakes))
    drivers[:, Driver.ROOT_OUT], drivers[:, Driver.FLOW_IN] = (1 - _WITH_FLOW) * scene.healthy.usual.flow, _WITH_FLOW
    at = own.line.offtakes[[each.name == name for each in own.pipe.offtakes]] / own.line.length
    suspect = suspect._replace(shapes=scene.outflow(at.repeat(len(drivers)), drivers), positive=True)
    if change.idle[name]:  # it stopped just as the step came
        return suspect._replace(odds=-tuning.EVENT_ODDS)
    if draw := change.draws.get(name):
        spread = tuning.DRAW_SPREAD * abs(draw)
        return suspect._replace(mean=draw, sizes=(spread, spread))
    return suspect


def _is_either(episode: Episode) -> bool:
    chances = [each.chance for each in episode.causes if each.cause in TITLES]
    return episode.title in TITLES and len(chances) == 2 and min(chances) > tuning.CLOSE_RIVAL * max(chances)


CAUSE = MeterGain()
