"""One pipe at its checkup: its state, and its kept blocks as they look from that state."""

from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property

import numpy as np

from pipetwin_core.common.arrays import Floats, Integers
from pipetwin_core.detect import tuning
from pipetwin_core.detect.checkup.sensors import SensorCheck
from pipetwin_core.detect.forward import transients
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import BALANCE, LOSS, REST, Field
from pipetwin_core.detect.forward.signals import jolts
from pipetwin_core.detect.infer.belief import Scene
from pipetwin_core.detect.infer.outages import may_hold_any, outages
from pipetwin_core.detect.infer.resolution import of_smoothing, of_steps
from pipetwin_core.detect.learn import baseline
from pipetwin_core.detect.report.ledger import Ledger
from pipetwin_core.detect.saved.state import State
from pipetwin_core.detect.standing import Standing
from pipetwin_core.detect.stream.runs import reach
from pipetwin_core.detect.stream.streaks import Streak
from pipetwin_core.detect.stream.watch import Aim, Seen, see
from pipetwin_core.model.pipe import Sensor


@dataclass
class Examined:
    instruments: Instruments
    state: State
    time: Integers
    fields: Floats
    streak: Streak
    aim: Aim  # the watch's
    zone: tzinfo
    now: int

    def __post_init__(self) -> None:
        self.ledger = Ledger(self.state.alerts, self.now)
        self.sensors = SensorCheck(self.instruments, self.state, self.streak, self.time, self.fields, self.ledger)
        self._standing = Standing(self.instruments, self.state)

    @property
    def standing(self) -> Standing:
        if self._standing.healthy is not self.state.healthy:
            self._standing = Standing(self.instruments, self.state)
        return self._standing

    @property
    def spoilt(self) -> Floats:
        return self.streak.spoilt(self.instruments)

    def scene(self, now: int | None = None) -> Scene:
        return self.standing.scene(self.state.belief, now or self.now, self.zone)

    def seat(self, time: int) -> int:
        """Of the first kept block at or after that time."""
        return int(self.time.searchsorted(time))

    def renew_aim(self) -> None:
        self.aim = self.standing.aim(self.spoilt)

    def see(self, *, afresh: bool = True) -> Seen:
        state, own, fields = self.state, self.instruments, self.fields.astype(float)
        if unfitted := not state.healthy.fits_loss and not state.healthy.fits_balance:
            state.healthy = baseline.first_duty(own, state.healthy, fields)
        if afresh or unfitted:
            self.renew_aim()
        every = np.arange(len(fields))
        if not state.learning.blocks:  # the watch did not yet know the duty
            fields[:, Field.JOLT] = self.fields[:, Field.JOLT] = jolts(own.layout, self.aim.gauge, fields, every, 0)
        for station, rows in self._outages:
            fields[np.ix_(rows, own.fields_of(station))] = np.nan
        seen = see(own.layout, self.aim, fields, transients.unrest(fields, every, 0))
        if transients.DEPTH * state.pace < 2 * own.ringing:
            seen.restless[:] += transients.echoes(self.aim.response, fields, self.time, own.ringing)
        # What is taken out for a transient was learned in the usual direction, and may be quite wrong in the other.
        is_reversed = seen.signals.flow[seen.unrest.rows] * state.healthy.direction < -tuning.TRICKLE
        if len(rows := seen.unrest.rows[is_reversed]):
            squares = (seen.added[is_reversed] / seen.signals.scale[rows]) ** 2
            seen.restless[rows] += np.maximum(squares, squares.mean(axis=0))  # also as it passes through zero
        usual = state.healthy.usual
        if state.pace < own.ringing and state.healthy.knows_loss:
            share = transients.other_runs(seen.signals.flow, self.time, state.healthy.direction, own.ringing)
            added = (share[:, None] * usual.loss / seen.signals.scale) ** 2
            added[:, [BALANCE, REST]] = 0
            seen.restless[:] += added
        if (packing_time := own.packing_time(usual)) > state.pace:
            share = transients.unpacked(seen.signals.flow, self.time, packing_time)
            seen.restless[:, LOSS:] += (share[:, None] * usual.loss / seen.signals.scale[:, LOSS:]) ** 2
        return seen

    @property
    def followed(self) -> list[int]:
        """The ends whose link could be missed.

        One that has never moved has no link to lose. A pressure alone shows it only if it follows the flow, or varies.
        """
        own, much = self.instruments, tuning.SURGE * self.state.healthy.usual.loss
        varies = [reach(each) > much for each in self.fields[:, Field.PRESSURE_IN : Field.TEMPERATURE].T]
        ends = zip(own.meters, own.ends, self.state.slopes, varies, strict=True)
        leading = [meter or (pressure if slope or varied else None) for meter, pressure, slope, varied in ends]
        moves = self.streak.moves[0]
        return [end for end, each in enumerate(leading) if each and moves[each.channel] >= tuning.LEAST_STEP_BLOCKS]

    @cached_property
    def _outages(self) -> list[tuple[list[Sensor], Integers]]:
        """Each station whose link may have been down, and those blocks."""
        own, shapes = self.instruments, self.standing.shapes
        if not may_hold_any(own, shapes, self.fields, self.state.pace):
            return []
        found = [
            (own.stations[end], outages(own, shapes, self.time, self.fields, end, lambda: self.resolution))
            for end in self.followed
        ]
        return [(station, rows) for station, rows in found if len(rows)]

    @property
    def awaits_link(self) -> bool:
        return any(rows[-1] >= len(self.time) - tuning.LEAST_STEP_BLOCKS for _, rows in self._outages)

    @cached_property
    def resolution(self) -> Floats:
        """For each signal, in accuracies: how far rounding, a deadband or compression may put it off."""
        state, fields = self.state, self.fields[-tuning.KEPT_BLOCKS :].astype(float)
        is_new = (
            self.instruments.two_meters and not state.healthy.knows_balance and self.now < (state.learning.until or 0)
        )
        return np.maximum(of_steps(self.standing.shapes, fields, is_new=is_new), of_smoothing(state.noise))

    def rounding(self, signal: int = LOSS) -> float:
        """That signal's resolution, in its own unit."""
        return float(self.resolution[signal] * self.standing.shapes.accuracy[signal])

    @property
    def is_rough(self) -> bool:
        """Whether the values are coarse, held, compressed or counted."""
        is_smooth = self.state.noise.is_smooth[:REST].any()
        return bool(self.instruments.counters or is_smooth or (self.resolution > tuning.FIRST_WHITE).any())
