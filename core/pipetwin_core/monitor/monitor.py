"""Take a delivery through physics and detectors into the store, in one transaction."""

import logging
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self

import msgspec
import numpy as np
from sqlalchemy import Connection

from pipetwin_core.common.arrays import Booleans, Floats, Integers, run_ends, run_starts
from pipetwin_core.common.errors import PipetwinError
from pipetwin_core.common.times import HOUR
from pipetwin_core.model.delivery import Delivery
from pipetwin_core.model.findings import Alert
from pipetwin_core.model.plant import Plant
from pipetwin_core.model.readings import Readings
from pipetwin_core.monitor import changes
from pipetwin_core.monitor.memory import UNKNOWN, Memory
from pipetwin_core.store import Store, alerts, intake_log, models, monitors, outbox, pipes, readings, rollups
from pipetwin_core.store.alerts import AlertChange
from pipetwin_core.store.locks import PipeLock
from pipetwin_core.store.models import Model
from pipetwin_core.store.monitors import Heartbeat
from pipetwin_core.store.pipes import EARLIEST
from pipetwin_core.store.places import Places
from pipetwin_core.store.summaries import Summaries
from pipetwin_core.system import clock

log = logging.getLogger(__name__)

# A pipe's checkpoint, and with it what `status` shows, is renewed no more often than this many seconds…
_CHECKPOINT_EVERY = 5.0
# …and as often as this share of the monitor's time allows, in turns of at most these seconds.
_CHECKPOINT_SHARE = 0.05
_LONGEST_CHECKPOINT_TURN = 0.1
# So many readings of one pipe in one batch make a checkpoint cheap beside them.
_READINGS_WORTH_A_CHECKPOINT = 2000
# A larger batch is evaluated in parts of this many readings. Each call to the detectors has a fixed cost.
_READINGS_IN_A_PART = 20_000


@dataclass
class Outcome:
    stored: int = 0  # the late ones included
    duplicates: int = 0
    late: int = 0
    late_pipes: set[str] = field(default_factory=set)
    alerts: list[AlertChange] = field(default_factory=list)


class Monitor:
    """Several may write to one store at once: each notices the others' work and takes it up.

    `name` is given by a live monitor, which holds its pipes' lock. `notify` queues notices of alerts.
    """

    def __init__(self, plant: Plant, store: Store, *, name: str | None = None, notify: bool = False) -> None:
        self.plant, self.store, self._name, self._notify = plant, store, name, notify
        with store.writing() as connection:
            known = pipes.add_missing(connection, plant.positions)
            keys = [known[pipe.id] for pipe in plant.pipes]
            places = Places.reserve(connection, plant.pipes, keys)
        self.memory = Memory(plant, keys, places)
        self._everything = np.arange(len(plant.pipes))
        self._saved_at = np.full(len(plant.pipes), -np.inf)
        self._learning = np.ones(len(plant.pipes), dtype=bool)
        self._last_turn, self._seconds_for_a_checkpoint = time.monotonic(), 0.002
        self._messages = self._rejected = 0
        if name is not None:
            with self.working_on(self._everything) as connection:
                monitors.claim(connection, name, self.memory.keys.tolist())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None:
            self.close()

    @contextmanager
    def working_on(self, positions: Integers) -> Iterator[Connection]:
        """A transaction with these pipes locked and loaded. If it fails, they are loaded again the next time."""
        versions = self.memory.model[positions]
        try:
            with self.store.writing() as connection:
                if len(stale := self.memory.lock(connection, positions)):
                    self._load(connection, stale)
                yield connection
        except BaseException:
            self.memory.revision[positions], self.memory.model[positions] = UNKNOWN, versions
            raise

    def ingest(self, delivery: Delivery) -> Outcome:
        """Store all of it or, raising `StoreUnavailable`, none of it. Giving it again does no harm."""
        batch, outcome = _in_order(delivery.readings), Outcome()
        touched, due = batch.pipe[run_starts(batch.pipe)], self._due_for_checkpoint()
        with self.working_on(np.union1d(touched, due)) as connection:
            if len(batch):
                due = np.union1d(due, self._store_readings(connection, batch, outcome))
            intake_log.record(connection, self._name or "", delivery)
            self.checkpoint(connection, due)
        outcome.duplicates = len(delivery.readings) - outcome.stored
        self._messages += delivery.messages
        self._rejected += len(delivery.rejected)
        return outcome

    def tick(self, now: int, listening_since: int | None, trouble: str | None = None) -> list[AlertChange]:
        """A live monitor's heartbeat. It looks for silent pipes too, unless `listening_since` is None."""
        due, changed = self._due_for_checkpoint(), []
        with self.working_on(due if listening_since is None else self._everything) as connection:
            if listening_since is not None and (found := self.memory.diagnosis.tick(now, listening_since)):
                changed = self.record_alerts(connection, found, now)
                due = np.union1d(due, [position for position, _ in found])
            self.checkpoint(connection, due)
            self._beat(connection, running=True, trouble=trouble)
        self._messages = self._rejected = 0
        return changed

    def save(self) -> None:
        """Checkpoint every pipe, so that `status` is up to date and the next start has nothing to replay."""
        unsaved = np.flatnonzero(self.memory.last_time > self.memory.through)
        with self.working_on(unsaved) as connection:
            self.checkpoint(connection, unsaved)

    def close(self) -> None:
        self.save()
        with self.store.writing() as connection:
            self._beat(connection, running=False)

    def _beat(self, connection: Connection, *, running: bool, trouble: str | None = None) -> None:
        if self._name is not None:
            heartbeat = Heartbeat(self._name, clock.now(), running, trouble, self._messages, self._rejected)
            monitors.beat(connection, heartbeat)

    def _store_readings(self, connection: Connection, batch: Readings, outcome: Outcome) -> Integers:
        """Gives the pipes that need a checkpoint in this transaction."""
        memory = self.memory
        found: list[tuple[int, Alert]] = []
        old = batch.time <= memory.last_time[batch.pipe]
        late, fresh = (batch.take(old), batch.take(~old)) if old.any() else (Readings.empty(), batch)
        if len(late) and len(late := late.take(~self._already_stored(connection, late))):
            rows = memory.evaluate(late, late=True)[0]
            readings.insert(connection, rows)
            behind = late.time <= memory.through[late.pipe]
            rollups.add(connection, Summaries.of(rows[behind], HOUR))
            memory.await_rollup(rows[~behind])
            outcome.late_pipes = {self.plant.pipes[position].id for position in np.unique(late.pipe)}
        if len(fresh) > _READINGS_IN_A_PART:
            found = self._store_in_parts(connection, fresh)
        elif len(fresh):
            rows, found = memory.evaluate(fresh)
            self._write(connection, rows)
        outcome.stored, outcome.late = len(late) + len(fresh), len(late)

        added = np.zeros(len(self._everything), dtype=np.int64)
        for part in (late, fresh):
            starts, ends = run_starts(part.pipe), run_ends(part.pipe)
            positions = part.pipe[starts]
            added[positions] += ends - starts
            memory.first_time[positions] = np.minimum(memory.first_time[positions], part.time[starts])
            memory.last_time[positions] = np.maximum(memory.last_time[positions], part.time[ends - 1])
        grown = np.flatnonzero(added)
        progress = (values[grown].tolist() for values in (added, memory.first_time, memory.last_time, memory.keys))
        pipes.advance(connection, list(zip(*progress, strict=True)))
        memory.revision[grown] += 1
        outcome.alerts = self.record_alerts(connection, found)
        alerted = np.array([position for position, _ in found], dtype=np.int64)
        return np.union1d(alerted, np.flatnonzero(added >= _READINGS_WORTH_A_CHECKPOINT))

    def _write(self, connection: Connection, rows: Floats) -> None:
        readings.insert(connection, rows)
        self.memory.await_rollup(rows)

    def _store_in_parts(self, connection: Connection, batch: Readings) -> list[tuple[int, Alert]]:
        """For imports: a second thread evaluates the parts in turn, while this one writes those that are done."""
        found: list[tuple[int, Alert]] = []
        shares = np.array_split(np.arange(len(batch)), -(-len(batch) // _READINGS_IN_A_PART))
        parts = [batch.take(slice(share[0], share[-1] + 1)) for share in shares]
        with ThreadPoolExecutor(1) as worker:
            for rows, changed in worker.map(self.memory.evaluate, parts):
                self._write(connection, rows)
                found += changed
        return found

    def _already_stored(self, connection: Connection, batch: Readings) -> Booleans:
        stored = np.zeros(len(batch), dtype=bool)
        starts, keys = run_starts(batch.pipe), self.memory.keys[batch.pipe]
        progress = {one.key: one for one in pipes.progress(connection, keys[starts].tolist())}
        for start, end in zip(starts, run_ends(batch.pipe), strict=True):
            one, times = progress[keys[start]], batch.time[start:end]
            # Where retention has deleted the readings, taking them again would count them twice in the roll-ups.
            pruned = (times >= one.first_time) & (times < one.pruned_before)
            stored[start:end] = pruned | readings.are_stored(connection, one.key, times)
        return stored

    def record_alerts(
        self, connection: Connection, found: Iterable[tuple[int, Alert]], at: int | None = None
    ) -> list[AlertChange]:
        changed = []
        for position, alert in found:
            key, name = int(self.memory.keys[position]), self.plant.pipes[position].id
            changed += alerts.record(connection, key, name, alert, at or int(self.memory.last_time[position]))
        if self._notify and changed:
            outbox.queue(connection, self.plant.notify, changed, clock.now())
        return changed

    def clear_alerts(self, connection: Connection, position: int, at: int, subject: str | None = None) -> None:
        """Clear open alerts that the detectors do not know of."""
        cleared = [
            (position, msgspec.structs.replace(alert, cleared_at=max(at, alert.raised_at)))
            for alert in alerts.open_of(connection, int(self.memory.keys[position]))
            if subject in (None, alert.subject)
        ]
        self.record_alerts(connection, cleared)

    def _due_for_checkpoint(self) -> Integers:
        """The pipes that have waited longest, as many as the time for checkpoints allows."""
        now = time.monotonic()
        if now - self._last_turn < 0.5:
            return self._everything[:0]
        allowed = min((now - self._last_turn) * _CHECKPOINT_SHARE, _LONGEST_CHECKPOINT_TURN)
        self._last_turn = now
        unsaved = self.memory.last_time > self.memory.through
        waiting = np.flatnonzero(unsaved & (now - self._saved_at >= _CHECKPOINT_EVERY))
        count = max(3, int(allowed / self._seconds_for_a_checkpoint))
        return np.sort(waiting[np.argsort(self._saved_at[waiting], kind="stable")[:count]])

    def checkpoint(self, connection: Connection, positions: Integers) -> None:
        if not len(positions):
            return
        started = time.monotonic()
        for position, condition in self.memory.save(connection, positions).items():
            if self._learning[position] and not condition.learning:
                self.clear_alerts(connection, position, int(self.memory.last_time[position]), changes.SUBJECT)
            self._learning[position] = condition.learning
        self._saved_at[positions] = now = time.monotonic()
        self._seconds_for_a_checkpoint += ((now - started) / len(positions) - self._seconds_for_a_checkpoint) / 4

    def _load(self, connection: Connection, positions: Integers) -> None:
        memory = self.memory
        stored = models.latest(connection, memory.keys[positions].tolist())
        new_limits = [
            position
            for position in positions[memory.model[positions] == 0].tolist()
            if (model := stored.get(int(memory.keys[position])))
            and changes.limits_changed(model.pipe, self.plant.pipes[position])
        ]
        outdated = [
            position
            for position in positions.tolist()
            if self._adopt_model(connection, position, stored.get(int(memory.keys[position])))
        ]
        memory.load(connection, positions, afresh=outdated)
        self._learning[positions] = True
        for position in outdated:
            if (at := int(memory.last_time[position])) != EARLIEST:
                self.clear_alerts(connection, position, at)
                announcement = changes.announcement(
                    stored[int(memory.keys[position])].pipe, self.plant.pipes[position], at
                )
                self.record_alerts(connection, [(position, announcement)])
                self.announce(f"{self.plant.pipes[position].id}: {announcement.message}")
        for position in new_limits:
            if position not in outdated and (at := int(memory.last_time[position])) != EARLIEST:
                self.record_alerts(connection, memory.diagnosis.reconsider(position, at))
        self.checkpoint(connection, np.array(sorted({*outdated, *new_limits}), dtype=np.int64))

    def _adopt_model(self, connection: Connection, position: int, stored: Model | None) -> list[str]:
        """Store the configured model if it is new. Gives the changes that the learned baseline cannot outlive."""
        pipe, memory = self.plant.pipes[position], self.memory
        changed = changes.what_changed(stored.pipe, pipe) if stored else []
        if memory.model[position]:
            if changed:
                raise PipetwinError(f'Another pipetwin has changed the model of "{pipe.id}". Start this one again.')
            return []
        if stored and stored.pipe == pipe:
            memory.model[position] = stored.version
            return []
        rescaled = changes.rescaled_sensors(stored.pipe, pipe) if stored else []
        if changed or rescaled:
            self._refuse_if_watched(pipe.id)
        if rescaled:
            self.announce(
                f"{pipe.id}: the tag, unit or scale of {' and '.join(rescaled)} has changed, for new readings only. "
                f"If the old setting was a mistake, run `pipetwin recompute --reread --pipe {pipe.id}`."
            )
        model = Model(stored.version + 1 if stored else 1, clock.now(), pipe)
        models.add(connection, int(memory.keys[position]), model)
        memory.model[position] = model.version
        return changed

    def announce(self, message: str) -> None:
        log.warning(message)

    def _refuse_if_watched(self, pipe_id: str) -> None:
        if self._name is None:
            lock = PipeLock(self.store, [pipe_id])
            if not lock.acquire():
                raise PipetwinError(
                    f'plant.toml has changed for "{pipe_id}" since the running monitor read it. '
                    "It takes up an edit within 15 seconds, so try again. If this stays, read the monitor's log."
                )
            lock.release()


def _in_order(batch: Readings) -> Readings:
    """Sorted by pipe and time, with only the first reading for each instant."""
    steps = np.diff(batch.pipe)
    if np.all((steps > 0) | ((steps == 0) & (np.diff(batch.time) > 0))):
        return batch
    order = np.lexsort((batch.time, batch.pipe))
    first = np.r_[True, (np.diff(batch.pipe[order]) != 0) | (np.diff(batch.time[order]) != 0)]
    return batch.take(order[first])
