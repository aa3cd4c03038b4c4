"""What a monitor remembers of its pipes, and how that is kept in step with the store.

The stored readings are the log. A checkpoint holds the detectors' state and the roll-ups up to some reading, and the
readings after it are replayed on loading, so a batch need not save the state of every pipe that it touches.
"""

import math
from collections.abc import Iterable

import msgspec
import numpy as np
from sqlalchemy import Connection

from pipetwin_core.common.arrays import Floats, Integers
from pipetwin_core.common.times import HOUR
from pipetwin_core.detect import Diagnosis
from pipetwin_core.model.findings import Alert, Condition
from pipetwin_core.model.plant import Plant
from pipetwin_core.model.readings import Readings
from pipetwin_core.model.reasons import Reason
from pipetwin_core.store import pipes, readings, rollups
from pipetwin_core.store.pipes import EARLIEST, LATEST, Checkpoint
from pipetwin_core.store.places import Places
from pipetwin_core.store.summaries import Summaries
from pipetwin_core.twin.twin import Twin

UNKNOWN = -1  # a revision that no stored pipe has
_MOST_LOOSE_ROWS = 20_000
_ABSURD = 3  # times the predicted factor


class Memory:
    """Arrays have one entry for each of the plant's pipes."""

    def __init__(self, plant: Plant, keys: list[int], places: Places) -> None:
        count = len(keys)
        self.keys, self.places = np.array(keys, dtype=np.int64), places
        self.twin, self.diagnosis = Twin(plant.pipes), Diagnosis(plant.pipes, plant.timezone)
        self.model = np.zeros(count, dtype=np.int64)
        self.revision = np.full(count, UNKNOWN)
        self.first_time, self.last_time = np.full(count, LATEST), np.full(count, EARLIEST)
        self.through = np.full(count, EARLIEST)
        self._positions = {key: position for position, key in enumerate(keys)}
        self._loose: list[Floats] = []
        self._loose_count = 0
        self._summarised = Summaries.joined([])

    def evaluate(
        self, batch: Readings, *, stored: bool = False, late: bool = False
    ) -> tuple[Floats, list[tuple[int, Alert]]]:
        """Rows for the store, and the alerts that changed. The detectors do not see `late` readings."""
        samples = self.twin.evaluate(batch, stored=stored, late=late)
        verdicts = None if late else self.diagnosis.update(samples)
        unknown = np.full(len(samples), np.nan)
        if verdicts:  # a meter that creeps at rest, over the pressure that a shut valve holds, is no friction factor
            creeping = (verdicts.reason == Reason.NO_FLOW) & (samples.f_measured > _ABSURD * samples.f_predicted)
            samples.f_measured[creeping] = samples.f_uncertainty[creeping] = np.nan
        rows = self.places.rows(
            samples.pipe,
            samples.values,
            pipe=self.keys[samples.pipe],
            model=self.model[samples.pipe],
            reason=verdicts.reason if verdicts else samples.reason,
            friction_rise=verdicts.friction_rise if verdicts else unknown,
            imbalance=verdicts.imbalance if verdicts else unknown,
            **{
                name: getattr(samples, name)
                for name in ("time", "flags", "loss", "reynolds", "f_measured", "f_predicted", "f_uncertainty")
            },
        )
        return rows, verdicts.alerts if verdicts else []

    def await_rollup(self, rows: Floats) -> None:
        """Remember stored rows that lie after their pipe's checkpoint."""
        self._loose.append(rows)
        self._loose_count += len(rows)
        if self._loose_count > _MOST_LOOSE_ROWS:
            self._take_summaries([])

    def _take_summaries(self, keys: Integers | list[int]) -> Summaries:
        if self._loose:
            rows = readings.joined(self._loose)
            if (np.diff(pipe := readings.column(rows, "pipe")) < 0).any():
                rows = rows[np.argsort(pipe, kind="stable")]
            self._summarised = Summaries.joined([self._summarised, Summaries.of(rows, HOUR)]).merged(HOUR)
            self._loose, self._loose_count = [], 0
        chosen = np.isin(self._summarised.pipe, keys)
        taken = self._summarised if chosen.all() else self._summarised.take(chosen)
        self._summarised = self._summarised.take(~chosen) if chosen.any() else self._summarised
        return taken

    def forget(self, position: int) -> None:
        self.diagnosis.reset(position)
        self.twin.restore(position)

    def lock(self, connection: Connection, positions: Integers) -> Integers:
        """Lock these pipes, and give those that the store knows more about than this memory does."""
        keys = self.keys[positions].tolist()
        revisions = pipes.lock(connection, keys)
        return np.extract(self.revision[positions] != [revisions[key] for key in keys], positions)

    def load(self, connection: Connection, positions: Integers, *, afresh: Iterable[int] = ()) -> None:
        """Take up where the store left off. The detectors of the pipes in `afresh` start from nothing."""
        self._take_summaries(self.keys[positions])
        fresh, replays = set(afresh), []
        loaded = pipes.progress(connection, self.keys[positions].tolist())
        for progress in sorted(loaded, key=lambda progress: self._positions[progress.key]):
            position = self._positions[progress.key]
            self.revision[position], self.through[position] = progress.revision, progress.through
            self.first_time[position], self.last_time[position] = progress.first_time, progress.last_time
            self.forget(position)
            if position not in fresh and (saved := pipes.checkpoint(connection, progress.key)):
                self.diagnosis.restore(position, saved.state)
                self.twin.restore(position, saved.twin or b"")
                self.twin.last_temperature[position] = np.nan if saved.temperature is None else saved.temperature
                self.twin.last_temperature_at[position] = saved.temperature_at
            if progress.last_time > progress.through:
                rows = readings.between(connection, progress.key, progress.through + 1)
                self.await_rollup(rows)
                if position not in fresh:
                    replays.append(self.places.readings(rows[readings.column(rows, "reason") != Reason.LATE], position))
            if sum(map(len, replays)) > readings.PAGE:
                self._replay(replays)
        self._replay(replays)

    def _replay(self, batches: list[Readings]) -> None:
        # No alert can change here: every change is stored with a checkpoint of its pipe.
        if len(batch := Readings.joined(batches)):
            self.diagnosis.update(self.twin.evaluate(batch, stored=True))
        batches.clear()

    def save(self, connection: Connection, positions: Integers) -> dict[int, Condition]:
        """Checkpoint these pipes, which must be locked and loaded."""
        rollups.add(connection, self._take_summaries(self.keys[positions]))
        conditions = {}
        for position in positions.tolist():
            conditions[position] = self.diagnosis.condition(position)
            through, temperature = int(self.last_time[position]), float(self.twin.last_temperature[position])
            saved = Checkpoint(
                pipe=int(self.keys[position]),
                through=None if through == EARLIEST else through,
                temperature=None if math.isnan(temperature) else temperature,
                temperature_at=int(self.twin.last_temperature_at[position]),
                condition=msgspec.json.encode(conditions[position]).decode(),
                state=self.diagnosis.save(position),
                twin=self.twin.save(position),
            )
            pipes.save_checkpoint(connection, saved)
        pipes.touch(connection, self.keys[positions].tolist())
        self.revision[positions] += 1
        self.through[positions] = self.last_time[positions]
        return conditions
