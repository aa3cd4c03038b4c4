"""Hourly and daily summaries in the store. They outlive the readings that retention deletes."""

from itertools import pairwise

from sqlalchemy import Connection

from pipetwin_core.common.arrays import Integers, run_ends, run_starts
from pipetwin_core.common.times import DAY, HOUR
from pipetwin_core.store import dialects
from pipetwin_core.store.summaries import Summaries

SPANS = (HOUR, DAY)
_DAYS_AT_ONCE = 50  # their hours are a megabyte, so the copies of them stay in the processor's cache
_UPSERT = (
    "INSERT INTO rollups (pipe, span, start, summary) VALUES (?, ?, ?, ?) "
    "ON CONFLICT (pipe, span, start) DO UPDATE SET summary = excluded.summary"
)


def _fetch(connection: Connection, key: int, span: int, condition: str, *parameters: object) -> Summaries:
    sql = f"SELECT start, summary FROM rollups WHERE pipe = ? AND span = ? AND {condition} ORDER BY start"
    rows = dialects.fetch(connection, sql, key, span, *parameters)
    return Summaries.unpacked(key, [start for start, _ in rows], [summary for _, summary in rows])


def between(connection: Connection, key: int, span: int, start: int, end: int) -> Summaries:
    """Every stretch that overlaps the time from `start` up to `end`."""
    return _fetch(connection, key, span, "start > ? AND start < ?", start - span, end)


def starting_at(connection: Connection, key: int, span: int, starts: Integers) -> Summaries:
    among, listed = dialects.among(connection, starts.tolist())
    return _fetch(connection, key, span, f"start {among}", listed)


def add(connection: Connection, hourly: Summaries) -> None:
    """Merge readings that no roll-up holds yet into the stored ones."""
    cuts = [*run_starts(hourly.start // DAY)[::_DAYS_AT_ONCE].tolist(), len(hourly)]
    for first, end in pairwise(cuts):
        _add(connection, hourly.take(slice(first, end)))


def _add(connection: Connection, hourly: Summaries) -> None:
    for span in SPANS:
        new = hourly.merged(span)
        parts = [new]
        for first, end in zip(run_starts(new.pipe), run_ends(new.pipe), strict=True):
            parts.append(starting_at(connection, int(new.pipe[first]), span, new.start[first:end]))
        total = Summaries.joined(parts).merged(span)
        rows = list(zip(total.pipe.tolist(), [span] * len(total), total.start.tolist(), total.packed(), strict=True))
        dialects.execute_many(connection, _UPSERT, rows)


def delete_from(connection: Connection, key: int, start: int) -> None:
    dialects.execute_many(connection, "DELETE FROM rollups WHERE pipe = ? AND start >= ?", [(key, start)])
