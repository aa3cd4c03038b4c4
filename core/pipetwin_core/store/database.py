"""Open the store, and give transactions on it."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from sqlalchemy import URL, Connection, Engine, create_engine, event, inspect, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError

from pipetwin_core.common.errors import PipetwinError
from pipetwin_core.model.plant import Plant
from pipetwin_core.store import upgrade
from pipetwin_core.store.schema import VERSION_TABLE

log = logging.getLogger(__name__)

_OLDEST_SQLITE = (3, 24)  # the first with ON CONFLICT DO UPDATE
_USE_UTF8 = "Create one with `createdb --encoding UTF8 --template template0`, and name it under [store]."
_MEGABYTE = 2**20
_SQLITE_SETTINGS = (
    "synchronous = FULL",  # a reading is acknowledged after its commit, so the commit must survive a power cut
    "wal_autocheckpoint = 10000",
    f"journal_size_limit = {64 * _MEGABYTE}",
)
_CACHE = 64 * _MEGABYTE  # a live batch touches one page for each pipe
# SQLite's default. Pages that overflow it are written while the detectors work, and not all at the commit.
_CACHE_FOR_APPENDING = 2 * _MEGABYTE
_MENDS = {
    "locked": "Another program is holding it; close that program.",
    "full": "Free some disk space, or set keep_readings under [store].",
    "disk i/o": "Check that its disk is not full or failing.",
    "unable to open": "Check that its folder exists and that you may write there.",
    "readonly": "Check that you may write to the file and its folder.",
    "not a database": "Point [store] url at a pipetwin store, or at a file that does not exist yet.",
    "malformed": "Restore it from a backup.",
    "no equivalent in encoding": _USE_UTF8,
    "already exists": "It belongs to another program. Give pipetwin a database of its own under [store].",
}


class StoreUnavailable(PipetwinError):
    """The transaction was not stored, or may not have been. Trying again is safe."""


class Store:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.path = Path(engine.url.database or "") if engine.dialect.name == "sqlite" else None
        self.name = str(self.path or engine.url.set(query={}).render_as_string(hide_password=True))

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """One consistent view. Keep it short: while it lasts, SQLite cannot recycle its log."""
        begin = "BEGIN" if self.path else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
        with self.explaining(), self.engine.connect() as connection:
            connection.exec_driver_sql(begin)
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        with self.explaining(), self.engine.begin() as connection:
            if self.path:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn the database's errors into `StoreUnavailable`."""
        try:
            yield
        except (DBAPIError, self.engine.dialect.loaded_dbapi.Error) as error:
            cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            usual = "Check [store] url, and that the database is running."
            mend = next((mend for words, mend in _MENDS.items() if words in cause.lower()), usual)
            raise StoreUnavailable(f"The store {self.name} cannot be used: {cause}. {mend}") from error

    def close(self) -> None:
        self.engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_store(plant: Plant, *, patience: float = 30.0, create: bool = True, appending: bool = False) -> Store:
    """Create or upgrade the plant's store as needed. `patience` is how many seconds to wait for another writer.

    `appending` suits it to long runs of each pipe's readings, as in an import.
    """
    try:
        url = make_url(plant.store.url.reveal())
    except (ArgumentError, ValueError):
        raise PipetwinError('[store] url must look like "postgresql://user:password@host/database".') from None
    cache = _CACHE_FOR_APPENDING if appending else _CACHE
    store = Store(_sqlite(url, patience, cache) if url.drivername == "sqlite" else _postgresql(url, patience))
    if store.path and not create and not store.path.exists():
        raise PipetwinError(f"There is no store at {store.path} yet. `pipetwin run` or `pipetwin import` makes it.")
    try:
        with store.reading() as connection:
            current = upgrade.is_current(connection, store.name)
            if not store.path:
                _check_encoding(connection, store.name)
        if store.path:
            with store.explaining(), store.engine.connect() as connection:
                upgrade.use_write_ahead_log(connection, patience)
        if not current:
            with store.writing() as connection:
                upgrade.migrate(connection)
    except BaseException:
        store.close()
        raise
    return store


def _check_encoding(connection: Connection, name: str) -> None:
    """SQL_ASCII keeps whatever bytes it is given. Any other but UTF8 would refuse some alerts for their letters."""
    if (encoding := connection.exec_driver_sql("SHOW server_encoding").scalar()) in ("UTF8", "SQL_ASCII"):
        return
    fault = f"The database {name} has the encoding {encoding}, which cannot hold every message. {_USE_UTF8}"
    if not inspect(connection).has_table(VERSION_TABLE):
        raise PipetwinError(fault)
    log.warning(fault)


def _sqlite(url: URL, patience: float, cache: int) -> Engine:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise PipetwinError(
            f"This Python has SQLite {sqlite3.sqlite_version}, and pipetwin needs 3.24 or later. "
            "Use a newer Python, or PostgreSQL under [store]."
        )
    engine = create_engine(url, connect_args={"timeout": patience})

    @event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, _: Any) -> None:
        connection.isolation_level = None  # `Store` says when and how a transaction begins
        for setting in (*_SQLITE_SETTINGS, f"cache_size = -{cache // 1024}"):
            connection.execute(f"PRAGMA {setting}")

    return engine


def _postgresql(url: URL, patience: float) -> Engine:
    if not url.drivername.startswith("postgres"):
        raise PipetwinError("[store] url must start with sqlite:/// or postgresql://.")
    # Both ends probe the connection, so a monitor whose machine lost power gives up its locks in half a minute.
    probes = {"keepalives_idle": 10, "keepalives_interval": 5, "keepalives_count": 3}
    options = [f"-c tcp_{name}={value}" for name, value in probes.items()]
    options += [f"-c lock_timeout={round(patience * 1000)}", str(url.query.get("options", ""))]
    try:
        return create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args={"connect_timeout": 10, "options": " ".join(options), "client_encoding": "utf8", **probes},
            pool_pre_ping=True,
        )
    except ImportError:
        raise PipetwinError('PostgreSQL needs an extra. In pipetwin\'s folder: pip install ".[postgres]"') from None
