"""Take the readings of pipes of one layout through the stages: screen, blocks, watch, and a checkup when one is due."""

import logging
from collections.abc import Sequence
from datetime import tzinfo

import numpy as np

from pipetwin_core.common.arrays import Floats, Integers
from pipetwin_core.common.times import SECOND
from pipetwin_core.detect import tuning
from pipetwin_core.detect.checkup import events, learning, routine
from pipetwin_core.detect.checkup.examined import Examined
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.learn import refit
from pipetwin_core.detect.report import blindness, fouling, silence
from pipetwin_core.detect.report.condition import Describer
from pipetwin_core.detect.report.ledger import Ledger
from pipetwin_core.detect.report.readings import Verdicts, Yardsticks
from pipetwin_core.detect.saved.codec import decode, encode
from pipetwin_core.detect.saved.state import State
from pipetwin_core.detect.standing import Standing
from pipetwin_core.detect.stream.blocks import Blocker, Blocks
from pipetwin_core.detect.stream.runs import Array, Runs, middle
from pipetwin_core.detect.stream.screen import Screen
from pipetwin_core.detect.stream.streaks import NEVER, Streaks
from pipetwin_core.detect.stream.watch import Aim, Watch
from pipetwin_core.model.findings import Alert, Condition
from pipetwin_core.twin.samples import Samples

_log = logging.getLogger(__name__)


class Fleet:
    def __init__(self, pipes: Sequence[Instruments], zone: tzinfo) -> None:
        self._pipes, self._zone, layout = pipes, zone, pipes[0].layout
        self._states = [State.new(own) for own in pipes]
        self._screen, self._blocker, self._streaks = Screen(pipes), Blocker(pipes), Streaks(pipes)
        self._watch = Watch(layout, len(pipes), Standing(pipes[0], self._states[0]).aim(np.zeros(layout.fields)))
        self._yardsticks = Yardsticks(layout, len(pipes))
        self._memory = self._screen.memory | self._blocker.memory | self._streaks.memory | self._watch.memory
        self._blank = {name: array[0].copy() for name, array in self._memory.items()}
        self._least_gap, self._clock = silence.least_gaps(pipes), silence.Clock(pipes)
        self._unstarted = np.ones(len(pipes), dtype=bool)

    def update(self, samples: Samples) -> Verdicts:
        runs = Runs(samples.pipe)
        found = self._welcome(samples, runs)
        waiting = self._screen.waiting(samples)
        closes, seat = self._blocker.divide(runs, samples.time, waiting)
        screened = self._screen.screen(samples, runs, closes, waiting)
        for row in silence.gap_rows(screened, runs, self._least_gap).tolist():
            index = int(samples.pipe[row])
            ledger = Ledger(self._states[index].alerts, int(samples.time[row]))
            silence.judge_gap(self._pipes[index], self._states[index], ledger, screened, row, self._zone)
            found += [(row, alert) for alert in ledger.changes]
        blocks = self._blocker.gather(runs, samples.time, closes, seat, screened.fields, screened.marks)
        self._yardsticks.begin(runs)
        if len(blocks.row):
            self._follow(blocks, found)
        found.sort(key=lambda each: each[0])
        return Verdicts(
            *self._yardsticks.judge(samples, runs, screened), [(int(samples.pipe[row]), alert) for row, alert in found]
        )

    def _welcome(self, samples: Samples, runs: Runs) -> list[tuple[int, Alert]]:
        """Start the baseline of pipes that have none, and end the silence of those that were silent."""
        found = []
        for row in runs.starts[self._clock.silent[runs.pipes]].tolist():
            index, time = int(samples.pipe[row]), int(samples.time[row])
            ledger = Ledger(self._states[index].alerts, time)
            ledger.clear(silence.SILENT)
            self._states[index].silence_ended, self._clock.silent[index] = time, False
            found += [(row, alert) for alert in ledger.changes]
        for row in runs.starts[self._unstarted[runs.pipes]].tolist():
            self._start(int(samples.pipe[row]), int(samples.time[row]))
        return found

    def _start(self, index: int, now: int) -> None:
        own, state = self._pipes[index], self._states[index]
        state.learning.start = state.checked_at = now
        state.learning.until = max(state.learning.until or now + int(own.pipe.baseline * SECOND), now + 1)
        state.learning.due, state.read = state.learning.until, 0
        self._unstarted[index], self._watch.count[index] = False, 0
        self._schedule(
            index,
            tuning.LEAST_BLOCKS + int(own.stagger * tuning.STAGGER / tuning.BLOCK)
            if own.pipe.baseline > tuning.SHORT_BASELINE
            else tuning.KEPT_BLOCKS,
        )

    def _schedule(self, index: int, blocks: int) -> None:
        own, state = self._pipes[index], self._states[index]
        self._watch.due_count[index] = self._watch.count[index] + blocks
        late = own.stagger * min(tuning.STAGGER, refit.length(state) / 3) * SECOND * (not state.learning.chosen)
        self._watch.due_time[index] = (
            state.learning.due + int(late)
            if refit.is_learning(own, state) and state.learning.due > state.checked_at
            else NEVER
        )

    def _follow(self, blocks: Blocks, found: list[tuple[int, Alert]]) -> None:
        """A checkup changes what is watched for, so each round takes every pipe only as far as its next one."""
        whole, watch = Runs(blocks.pipe), self._watch
        lengths = self._streaks.measure(blocks, whole)
        next_row, ends, pipes = whole.starts, whole.ends, whole.pipes
        while len(pipes):
            counts = np.minimum(ends - next_row, watch.due_count[pipes] - watch.count[pipes])
            rows = np.arange(counts.sum()) + np.repeat(next_row - (np.cumsum(counts) - counts), counts)
            runs = Runs(blocks.pipe[rows])
            moved, sums = watch.look(blocks, rows, runs)
            calls = watch.due(blocks, rows, runs) | moved | self._streaks.due(lengths, rows, runs)
            first_call = np.minimum.reduceat(np.where(calls, runs.rows, len(rows)), runs.starts)
            taken = runs.rows <= first_call[runs.number]
            if not taken.all():
                runs = Runs(runs.pipe[taken])
            watch.advance(runs, sums[taken])
            self._streaks.advance(lengths, rows[taken], runs)
            for call in rows[first_call[first_call < len(rows)]].tolist():
                index, row = int(blocks.pipe[call]), int(blocks.row[call])
                self._yardsticks.after = row
                found += [(row, alert) for alert in self._check(index, int(blocks.time[call]))]
                self._streaks.resume(lengths, index, call, int(whole.ends[whole.number[call]]))
            next_row = next_row + runs.ends - runs.starts
            left = next_row < ends
            next_row, ends, pipes = next_row[left], ends[left], pipes[left]

    def _examine(self, index: int, now: int) -> Examined:
        kept = self._watch.kept(index)
        return Examined(
            self._pipes[index],
            self._states[index],
            kept["time"],
            kept["fields"],
            self._streaks.of(index),
            self._watch.aim_of(index),
            self._zone,
            now,
        )

    def _check(self, index: int, now: int) -> list[Alert]:
        pipe, state, watch = self._examine(index, now), self._states[index], self._watch
        stirred, aim = watch.is_stirred(index), pipe.aim
        try:
            again = routine.check(pipe, stirred=stirred)
        except (ArithmeticError, ValueError, IndexError):
            # The same readings would come again after a restart, and stop the watch on every other pipe too.
            _log.exception(
                "The latest readings of %s could not be judged, and are passed over", pipe.instruments.pipe.id
            )
            blindness.report_failure(state, pipe.ledger)
            state.read, state.bins, state.change, state.checked_at = len(pipe.time), state.bins[:0], None, now
            again = tuning.WINDOWS[-1]
            pipe.renew_aim()
        if stirred:
            watch.sums[index] = 0
        count = int(watch.count[index])
        watch.keep(index, count - state.read + tuning.KEPT_BLOCKS)
        state.read -= count - int(watch.count[index])
        if state.learning.start is None:
            self._start(index, now)
        else:
            self._schedule(index, min(again, watch.room(index)))
        if pipe.aim.coefficients.base is not aim.coefficients.base or state.learning.blocks == 0:
            self._aim(index, pipe.standing, pipe.aim if state.learning.blocks else None)
        else:
            watch.aim(index, pipe.aim)
        return pipe.ledger.changes

    def _aim(self, index: int, standing: Standing, aim: Aim | None = None) -> None:
        aim = aim or standing.aim(self._streaks.of(index).spoilt(self._pipes[index]))
        self._watch.aim(index, aim)
        self._yardsticks.set(
            index, aim, standing.yardstick(), known=standing.healthy.knows_loss or standing.healthy.knows_balance
        )

    def _renew(self, index: int) -> None:
        """Rebuild what follows from a pipe's state and is not saved."""
        state = self._states[index]
        self._unstarted[index], self._clock.silent[index] = state.learning.start is None, silence.SILENT in state.alerts
        self._clock.forget(index)
        if state.pace:
            self._aim(index, Standing(self._pipes[index], state))
        else:
            self._watch.aim(index, None)
            self._yardsticks.clear(index)

    def tick(self, now: int, listening_since: int) -> list[tuple[int, Alert]]:
        found = []
        for index in self._clock.overdue(self._screen.history[:, 0], self._states, now, listening_since):
            ledger, last = Ledger(self._states[index].alerts, now), self._screen.history[index, 0, -1]
            silence.report_silence(ledger, None if np.isnan(last) else int(last), listening_since, self._zone)
            found += [(index, alert) for alert in ledger.changes]
        return found

    def note_event(self, index: int, kind: str, time: int, until: int | None, sensor: str | None) -> list[Alert]:
        pipe = self._examine(index, time)
        if kind == "baseline":
            pipe.ledger.clear_all()
            for name, array in self._streaks.memory.items():
                array[index] = self._blank[name]
            learning.relearn(pipe, until)
        elif kind == "cleaning":
            events.clean(pipe)
        else:
            events.recalibrate(pipe, sensor)
        routine.report(pipe, None)
        if self._states[index].change:
            self._watch.due_count[index] = min(
                self._watch.due_count[index], self._watch.count[index] + tuning.LEAST_STEP_BLOCKS
            )
        self._renew(index)
        return pipe.ledger.changes

    def reconsider(self, index: int, now: int) -> list[Alert]:
        pipe, state = self._examine(index, now), self._states[index]
        if state.healthy.knows_loss:
            fouling.report_fouling(state, pipe.scene(), None, pipe.ledger, pipe.rounding)
        routine.report(pipe, None)
        return pipe.ledger.changes

    def condition(self, index: int) -> Condition:
        own, history = self._pipes[index], self._screen.history[index]
        flows: Floats = np.fmax(np.abs(history[1]), np.abs(history[2]))
        state, spoilt, coarse = self._states[index], self._streaks.of(index).spoilt(own), np.zeros(own.layout.signals)
        if self._watch.count[index] and state.noise.is_smooth.any():
            coarse = self._examine(index, state.checked_at).resolution
        return Describer(own, state, history[0], middle(flows[flows == flows][-3:]), spoilt, coarse).condition()

    def save(self, index: int) -> bytes:
        return encode(
            self._states[index],
            {name: array[index, ...] for name, array in self._memory.items()} | self._watch.kept(index),
        )

    def restore(self, index: int, saved: bytes | None) -> None:
        """With nothing saved, the pipe is as new."""
        own = self._pipes[index]
        state, arrays = decode(saved, own) if saved else (State.new(own), {})
        self._states[index] = state
        state.longest = _resized(state.longest, np.zeros((len(state.longest), own.pipe.width)))
        for name, array in self._memory.items():
            array[index] = _resized(arrays[name], self._blank[name]) if name in arrays else self._blank[name]
        for name, array in self._watch.kept(index).items():
            array[:] = arrays.get(name, 0)
        self._renew(index)


def _resized(saved: Array, blank: Array) -> Array:
    """A rule of ignore_when adds a channel at the end, or takes one away, without a new baseline."""
    if saved.shape == blank.shape:
        return saved
    found: Integers = blank.copy()
    width = min(saved.shape[-1], blank.shape[-1])
    found[..., :width] = saved[..., :width]
    return found
