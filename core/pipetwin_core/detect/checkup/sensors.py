"""Find the sensors that are stuck, silent or out of range, and suspend what depends on them until they recover."""

import math
from itertools import filterfalse

import numpy as np
from msgspec.structs import replace

from pipetwin_core.common.arrays import Floats, Integers
from pipetwin_core.common.times import DAY, SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import BALANCE, Field
from pipetwin_core.detect.infer.belief import Episode
from pipetwin_core.detect.learn.habits import Habits
from pipetwin_core.detect.report import sensors as report
from pipetwin_core.detect.report.ledger import Ledger, key_of
from pipetwin_core.detect.saved.state import State
from pipetwin_core.detect.stream.runs import reach
from pipetwin_core.detect.stream.streaks import NEVER, UNTIL_IT_ENDS, Streak, Trouble
from pipetwin_core.model.findings import AlertKind
from pipetwin_core.model.pipe import Sensor


class SensorCheck:
    def __init__(
        self, instruments: Instruments, state: State, streak: Streak, time: Integers, fields: Floats, ledger: Ledger
    ) -> None:
        self._own, self._state, self._streak, self._ledger = instruments, state, streak, ledger
        self._time, self._fields, self._habits = time, fields, Habits(instruments, state, streak)
        self.spoilt_since: int | None = None  # from when the bins may hold a stuck sensor's values

    def run(self, now: int) -> None:
        state, (length, _, limit, _) = self._state, self._streak
        state.longest = state.longest * math.exp(-min(now - state.checked_at, DAY) / SECOND / tuning.HABIT_FADES)
        for trouble, channel in zip(*np.nonzero((limit == UNTIL_IT_ENDS) & (length == 0)), strict=True):
            self._recover(Trouble(trouble), int(channel))
        self._learn_ended_streaks()
        limit[:] = np.where(limit == UNTIL_IT_ENDS, limit, self._habits.limits())
        for trouble, channel in zip(*np.nonzero((length >= limit) & (limit != UNTIL_IT_ENDS)), strict=True):
            if limit[trouble, channel] == UNTIL_IT_ENDS:  # it froze together with another
                continue
            if trouble == Trouble.IGNORED:
                limit[trouble, channel] = UNTIL_IT_ENDS
                seconds = float(length[trouble, channel]) * self._habits.pace
                self._ledger.report(report.long_ignored(self._own, int(self._time[-1]), seconds))
            elif trouble == Trouble.STUCK and self._may_rest(self._sensor(channel)):
                limit[trouble, channel] = 2 * length[trouble, channel]
            else:
                self.fail(Trouble(trouble), self._sensor(channel))

    def _learn_ended_streaks(self) -> None:
        ended = self._streak.ended
        ended[Trouble.OUTSIDE], stuck, length = 0, ended[Trouble.STUCK], self._streak.length[Trouble.STUCK]
        for meter, end in zip(self._own.meters, self._own.ends, strict=True):
            if not meter or not end or self._habits.is_coarse(meter):
                continue
            both = [meter.channel, end.channel]
            if abs(stuck[meter.channel] - stuck[end.channel]) <= 1:  # an outage, and no habit
                stuck[both] = np.minimum(stuck[meter.channel], 2)
            # After an outage, one of the two may come back with the same value by chance.
            is_watched = self._streak.limit[Trouble.STUCK, both] != UNTIL_IT_ENDS
            was_shared = np.abs(length[both] - stuck[both[::-1]]) <= tuning.LEAST_STEP_BLOCKS
            length[both] *= ~(is_watched & was_shared & (length[both] >= tuning.LEAST_BLOCKS))
        self._state.longest = np.maximum(self._state.longest, ended)
        ended[:] = 0

    def excuses(self, signal: int, blocks: int) -> bool:
        """Whether a sensor that has not moved since a step accounts for it, or may yet prove to."""
        own, habits, suspected = self._own, self._habits, False
        sensors = [*own.meters, *own.pipe.offtakes, *([] if signal == BALANCE else [*own.transmitters, *own.pipe.taps])]
        sensors += [
            end for meter, end in zip(own.meters, own.ends, strict=True) if meter and self._is_still(meter, blocks)
        ]
        for sensor in filter(None, sensors):
            if not habits.is_lively(sensor) or self._streak.limit[Trouble.STUCK, sensor.channel] == UNTIL_IT_ENDS:
                continue
            stuck, most = self._stuck_for(sensor), max(tuning.MOSTLY * (blocks - 1), 1)
            was_stuck = self._stuck_for(sensor, tuning.LEAST_STEP_BLOCKS) >= max(most, tuning.LEAST_STEP_BLOCKS)
            if stuck < most and was_stuck and [sensor] in own.stations:
                return True  # its link may just have come back, and the next blocks will tell
            if stuck < most or (sensor not in own.ends and self._is_trickle(sensor)):
                continue
            if [sensor] in own.stations and sensor not in own.meters and stuck * habits.pace < tuning.LONGEST_OUTAGE:
                return True
            if self._is_to_blame(sensor, stuck):
                may_be_link = habits.may_be_link(sensor) and blocks * habits.pace < tuning.LONGEST_OUTAGE
                if not may_be_link or self._is_error_word(sensor):
                    self.fail(Trouble.STUCK, sensor)
                return True
            suspected |= not habits.is_coarse(sensor)
        return suspected

    def _is_to_blame(self, sensor: Sensor, stuck: int) -> bool:
        if self._habits.is_coarse(sensor):
            return self._is_contradicted(sensor, stuck) or self._is_error_word(sensor)
        usual, length = (each[Trouble.STUCK, sensor.channel] for each in (self._state.longest, self._streak.length))
        # At rest it has no streak, and may well stand still.
        return bool(stuck > tuning.STUCK_AT_A_STEP * usual + tuning.LEAST_STEP_BLOCKS and length)

    @property
    def shows_error_word(self) -> bool:
        return any(map(self._is_error_word, self._own.transmitters))

    def _is_error_word(self, sensor: Sensor) -> bool:
        """A pressure that some line might hold, but that nothing on this one could give."""
        own, usual = self._own, self._state.healthy.usual
        if sensor not in own.transmitters:
            return False
        field = Field.PRESSURE_IN + own.ends.index(sensor) if sensor in own.ends else own.layout.lost.stop - 1
        most = tuning.BEYOND_ANY_PUMP[0] * np.fmax(usual.pressure_in + usual.loss, tuning.BEYOND_ANY_PUMP[1])
        return bool(abs(self._fields[-1, field]) > max(most, tuning.BEYOND_ANY_PUMP[0] * usual.loss))

    def _is_contradicted(self, sensor: Sensor, blocks: int) -> bool:
        """What it follows has moved, while it stood still, by more than any step of a coarse sensor."""
        own, usual, flows = self._own, self._state.healthy.usual, self._fields[-blocks:, :2]
        if sensor in own.meters:
            drawn = self._fields[-blocks:, own.layout.drawn].sum(axis=1)  # the outlet's field includes it
            return reach(flows[:, 1] if sensor is own.meters[0] else flows[:, 0] - drawn) > tuning.SURGE * usual.flow
        flow = np.fmax(*flows.T)
        if sensor in own.ends:
            moved = abs(self._state.slopes[own.ends.index(sensor)]) * reach(flow)
        else:  # between fixed heads a restriction leaves the loss as it was too, but the flow then only falls
            moved = (sensor is own.cell) * 2 * usual.loss / usual.flow * reach(flow - np.fmin.accumulate(flow))
        return moved > tuning.COARSEST[1] * usual.loss

    def _sensor(self, channel: int) -> Sensor:
        return next(sensor for sensor in self._own.pipe.sensors if sensor.channel == channel)

    def _stuck_for(self, sensor: Sensor, ago: int = 0) -> int:
        """Blocks. A streak leaves out those at rest, but a pressure that stays the same through a start is stuck.

        For a pressure, it can be asked how it stood some blocks `ago`.
        """
        blocks = int(self._streak.length[Trouble.STUCK, sensor.channel])
        if sensor in self._own.ends:
            values = self._fields[: max(len(self._fields) - ago, 1), Field.PRESSURE_IN + self._own.ends.index(sensor)]
            if len(other := np.flatnonzero(np.abs(values - values[-1]) > 0)):
                return max(blocks, len(values) - 1 - int(other[-1]))
        return blocks

    def _may_rest(self, sensor: Sensor) -> bool:
        """A meter that moves in steps can flicker at one duty, and stand still at the next for as long as it lasts."""
        own, usual = self._own, self._state.healthy.usual
        if sensor not in own.meters or not self._habits.may_be_link(sensor):
            return self._is_trickle(sensor)
        fields = self._fields[-self._stuck_for(sensor) :]
        if own.two_meters:
            moves = (fields[:, Field.FLOW_IN] - fields[:, Field.FLOW_OUT]) / usual.flow / tuning.COARSEST[0]
        else:
            moves = fields[:, own.layout.lost.stop - 1] / usual.loss / tuning.COARSEST[1]
        is_borne_out = np.isfinite(moves).mean() > tuning.EXPLAINS and reach(moves) < 1
        return bool(is_borne_out or self._is_trickle(sensor))

    def _is_trickle(self, sensor: Sensor) -> bool:
        """At a low flow a meter's noise may be finer than its resolution, and at rest so may any sensor's."""
        low = tuning.LOW_FLOW if sensor in self._own.meters else tuning.REST_FLOW
        flows = np.fmax(*np.abs(self._fields[:, :2].T))
        flows = flows[flows == flows][-tuning.LEAST_OUTSIDE :]  # the newest may have been taken for a lost link's
        return bool(len(flows) and not (flows > low * self._state.healthy.usual.flow).any())

    def _is_still(self, sensor: Sensor, blocks: int) -> bool:
        """For most of these blocks. A meter at zero or a counter has no streak, so its values are looked at."""
        absent, length = self._streak.length[Trouble.ABSENT, sensor.channel], self._streak.length
        if sensor in self._own.meters:
            values = self._fields[-max(int(tuning.MOSTLY * blocks), 2) :, self._own.meters.index(sensor)]
            if not (np.abs(values) > 0).any() and ((values == 0).any() or absent < blocks):
                return True
        least = max((1 - tuning.MOSTLY) * blocks, min(tuning.MOSTLY * blocks, tuning.LEAST_STEP_BLOCKS))
        return bool(max(length[Trouble.STUCK, sensor.channel], absent) > least)  # a link may freeze on a missing value

    def fail(self, trouble: Trouble, sensor: Sensor) -> None:
        own, (length, _, limit, moves), pace = self._own, self._streak, self._habits.pace
        length[trouble, sensor.channel] = max(length[trouble, sensor.channel], 1)
        blocks = self._stuck_for(sensor) if trouble is Trouble.STUCK else int(length[trouble, sensor.channel])
        seat = max(len(self._time) - blocks, 0)
        began = int(self._time[seat]) - int(max(blocks - len(self._time), 0) * pace * SECOND)
        is_frozen = trouble is Trouble.STUCK and not self._is_error_word(sensor)
        subject, group = self._frozen_together(sensor) if is_frozen else (sensor.name, [sensor])
        for each in group:
            limit[trouble, each.channel] = UNTIL_IT_ENDS
            length[trouble, each.channel] = max(length[trouble, each.channel], 1)
            self._fields[seat:, own.fields_of([each])] = np.nan

        lasted = max((int(self._time[-1]) - began) / SECOND, blocks * pace)
        finding = report.failed(own, trouble, subject, group, lasted, self._streak.spoilt(own))._replace(began_at=began)
        key = key_of(finding.kind, subject)
        if trouble is Trouble.STUCK:
            self._take_blame(sensor, began, key)
        counter = report.counts_up(own, moves) if trouble is Trouble.OUTSIDE else None
        self._ledger.report(counter if counter and counter.subject == sensor.name else finding, key)

    def _take_blame(self, sensor: Sensor, began: int, key: str) -> None:
        """What was made of its values since then is no fault, and that alert becomes this one. A leak stands."""
        state, self.spoilt_since = self._state, began
        since = began - 2 * state.pace * SECOND if sensor in self._own.transmitters else math.inf

        def is_mistaken(episode: Episode) -> bool:
            return episode.onset >= since and not episode.effect[BALANCE].any()

        young = state.young_fault if state.is_young_since(began) else None
        for each in state.belief.episodes:
            if (each is young or is_mistaken(each)) and each.key in self._ledger.open:
                self._ledger.hand_over(each.key, key)
        state.belief = replace(state.belief, episodes=list(filterfalse(is_mistaken, state.belief.episodes)))
        if state.change:
            before = state.change.before
            state.change.before = replace(before, episodes=list(filterfalse(is_mistaken, before.episodes)))

    def _frozen_together(self, sensor: Sensor) -> tuple[str, list[Sensor]]:
        """Values that freeze at the same moment share a link."""
        own, blocks = self._own, int(self._streak.length[Trouble.STUCK, sensor.channel])
        every = [each for each in own.pipe.sensors if not each.slow and not each.totaliser]
        is_plain = all(own.stations[:2]) and not any(map(self._habits.is_coarse, every))
        groups = [(report.ALL_SENSORS, every)] * is_plain + list(zip(report.STATIONS, own.stations, strict=False))
        for subject, group in groups:
            if sensor in group and len(group) > 1 and all(self._is_still(each, blocks) for each in group):
                return subject, group
        return sensor.name, [sensor]

    def _recover(self, trouble: Trouble, channel: int) -> None:
        longest, (_, ended, limit, _), own = self._state.longest, self._streak, (trouble, channel)
        # A sensor that keeps failing must fail for longer each time to be reported again.
        patience = min(ended[own], self._habits.limits()[own] // 2, DAY / SECOND / self._habits.pace)
        longest[own], ended[own], limit[own] = max(longest[own], patience), 0, NEVER
        if trouble is Trouble.IGNORED:
            self._ledger.clear(key_of(AlertKind.DATA, report.IGNORED))
            return
        name = self._sensor(channel).name
        if trouble is Trouble.ABSENT:
            self._ledger.clear(key_of(AlertKind.DATA, name))
        elif (limit[[Trouble.STUCK, Trouble.OUTSIDE], channel] != UNTIL_IT_ENDS).all():
            self._ledger.clear(key_of(AlertKind.SENSOR, name))
        for key, alert in list(self._ledger.open.items()) if trouble is Trouble.STUCK else []:
            if alert.subject in (report.ALL_SENSORS, *report.STATIONS) and name in (alert.series or (name,)):
                self._ledger.clear(key)
                self._end_outage(channel, alert.series)

    def _end_outage(self, channel: int, names: tuple[str, ...]) -> None:
        """It was no habit of the sensor that is back. Any that is still stuck gets an alert of its own."""
        longest, length, ended, limit = (each[Trouble.STUCK] for each in (self._state.longest, *self._streak[:3]))
        longest[channel] = min(longest[channel], tuning.LEAST_STUCK / tuning.TIMES_LONGEST)
        for other in (each.channel for each in self._own.pipe.sensors if each.name in (names or (each.name,))):
            if limit[other] == UNTIL_IT_ENDS:  # it may be back with the same value, and gets as long again
                limit[other], ended[other] = NEVER, 0
                longest[other] = max(longest[other], 2 * length[other] / tuning.TIMES_LONGEST)

    def forgive(self, sensor: Sensor) -> None:
        """The user has seen to this sensor."""
        for trouble in (Trouble.STUCK, Trouble.OUTSIDE):
            self._streak.length[trouble, sensor.channel] = 0
            if self._streak.limit[trouble, sensor.channel] == UNTIL_IT_ENDS:
                self._recover(trouble, sensor.channel)
