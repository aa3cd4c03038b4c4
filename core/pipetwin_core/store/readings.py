"""Readings with their results, as matrices.

The columns are those of the `readings` table, and then two for each further sensor by its number: the value, and
whether it was held. Columns that are left off count as missing.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from sqlalchemy import Connection

from pipetwin_core.common.arrays import Booleans, Floats, Integers
from pipetwin_core.model.readings import Channel
from pipetwin_core.store import dialects, schema
from pipetwin_core.store.pipes import LATEST

COLUMNS = {name: position for position, name in enumerate(schema.readings.columns.keys())}
PAGE = 50_000
_SELECT = f"SELECT {', '.join(COLUMNS)} FROM readings"
_VALUES = slice(COLUMNS[Channel(0).key], COLUMNS[Channel(0).key] + len(Channel))


def column(rows: Floats, name: str) -> Floats:
    return rows[:, COLUMNS[name]]


def whole(rows: Floats, name: str) -> Integers:
    return column(rows, name).astype(np.int64)


def assemble(values: Floats, **others: Floats | Integers) -> Floats:
    rows = np.empty((len(values), len(COLUMNS)), order="F")  # all but the database reads it by column
    rows[:, _VALUES] = values
    for name in COLUMNS.keys() - {channel.key for channel in Channel}:
        rows[:, COLUMNS[name]] = others[name]
    rows[np.isinf(rows)] = np.nan
    return rows


def usual(rows: Floats) -> Floats:
    """A view of the values that have a `Channel`."""
    return rows[:, _VALUES]


def further(rows: Floats) -> tuple[Floats, Floats]:
    """Views of the further sensors' values, and of whether each was held."""
    return rows[:, len(COLUMNS) :: 2], rows[:, len(COLUMNS) + 1 :: 2]


def widened(rows: Floats, further_sensors: int) -> Floats:
    """With room for at least this many."""
    missing = len(COLUMNS) + 2 * further_sensors - rows.shape[1]
    return np.hstack([rows, np.full((len(rows), missing), np.nan)]) if missing > 0 else rows


def joined(parts: Sequence[Floats]) -> Floats:
    most = (max(part.shape[1] for part in parts) - len(COLUMNS)) // 2
    return np.concatenate([widened(part, most) for part in parts])


def insert(connection: Connection, rows: Floats) -> None:
    dialects.insert_numbers(connection, schema.readings, rows[:, : len(COLUMNS)])
    if rows.shape[1] > len(COLUMNS):
        values, held = further(rows)
        row, number = np.nonzero(np.isfinite(values))
        key = column(rows, "pipe")[row], column(rows, "time")[row], number
        found = np.column_stack([*key, values[row, number], held[row, number] > 0])
        dialects.insert_numbers(connection, schema.further_values, found)


def _matrix(connection: Connection, width: int, sql: str, *parameters: object) -> Floats:
    rows = dialects.fetch(connection, sql, *parameters)
    return np.fromiter(chain.from_iterable(rows), float, len(rows) * width).reshape(-1, width)


def _fetch(connection: Connection, key: int, condition: str, *parameters: object) -> Floats:
    return _matrix(connection, len(COLUMNS), f"{_SELECT} WHERE pipe = ? {condition}", key, *parameters)


def _with_further(connection: Connection, key: int, rows: Floats, *, scattered: bool = False) -> Floats:
    if not len(rows):
        return rows
    times = whole(rows, "time")
    condition, *parameters = (
        dialects.among(connection, times.tolist()) if scattered else ("BETWEEN ? AND ?", int(times[0]), int(times[-1]))
    )
    sql = f"SELECT time, number, value, held FROM further_values WHERE pipe = ? AND time {condition}"
    time, number, value, held = _matrix(connection, 4, sql, key, *parameters).T
    rows = widened(rows, int(number.max(initial=-1)) + 1)
    where = np.searchsorted(times, time.astype(np.int64)), number.astype(np.int64)
    further(rows)[0][where], further(rows)[1][where] = value, held
    return rows


def between(connection: Connection, key: int, start: int, end: int = LATEST, limit: int = LATEST) -> Floats:
    """Oldest first, from `start` up to but not including `end`."""
    rows = _fetch(connection, key, "AND time >= ? AND time < ? ORDER BY time LIMIT ?", start, end, limit)
    return _with_further(connection, key, rows)


def newest(connection: Connection, key: int, count: int) -> Floats:
    return _with_further(connection, key, _fetch(connection, key, "ORDER BY time DESC LIMIT ?", count)[::-1])


def first_after_each(connection: Connection, key: int, times: Sequence[int], end: int) -> Floats:
    """Oldest first, and each reading only once."""
    first = "AND time >= ? AND time < ? ORDER BY time LIMIT 1"
    rows = np.concatenate([_fetch(connection, key, first, time, end) for time in times])
    return _with_further(connection, key, rows[np.unique(column(rows, "time"), return_index=True)[1]], scattered=True)


def count_between(connection: Connection, key: int, start: int, end: int, limit: int) -> int:
    """Stops counting at `limit`, so it takes no longer as history grows."""
    inner = "SELECT 1 FROM readings WHERE pipe = ? AND time >= ? AND time < ? LIMIT ?"
    return int(dialects.fetch(connection, f"SELECT count(*) FROM ({inner}) AS found", key, start, end, limit)[0][0])


def are_stored(connection: Connection, key: int, times: Integers) -> Booleans:
    among, listed = dialects.among(connection, times.tolist())
    found = dialects.fetch(connection, f"SELECT time FROM readings WHERE pipe = ? AND time {among}", key, listed)
    return np.isin(times, [time for (time,) in found])


def delete_between(connection: Connection, key: int, start: int, end: int) -> None:
    for table in (schema.readings, schema.further_values):
        sql = f"DELETE FROM {table.name} WHERE pipe = ? AND time >= ? AND time < ?"
        dialects.execute_many(connection, sql, [(key, start, end)])
