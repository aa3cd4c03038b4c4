import sqlite3
import threading
from contextlib import closing, suppress

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import MetaData
from sqlalchemy.schema import CreateIndex, CreateTable

from pipetwin_core.common.errors import PipetwinError
from pipetwin_core.common.times import SECOND
from pipetwin_core.config import load_plant
from pipetwin_core.model.delivery import Delivery
from pipetwin_core.monitor import Monitor
from pipetwin_core.store import open_store, readings, schema, upgrade, upkeep
from pipetwin_core.store.dialects import is_sqlite
from pipetwin_core.store.locks import PipeLock
from tests.support.plants import days, simulate, stored_count, write_plant
from tests.support.programs import free_port


def described(connection):
    found = MetaData()
    found.reflect(connection)
    tables = [CreateTable(table) for table in found.tables.values()]
    indexes = [CreateIndex(index) for table in found.tables.values() for index in table.indexes]
    settings = connection.exec_driver_sql("SELECT name, length(value) FROM settings").all()
    version = connection.exec_driver_sql(f"SELECT * FROM {schema.VERSION_TABLE}").all()
    stated = connection.exec_driver_sql("SELECT sql FROM sqlite_master").scalars() if is_sqlite(connection) else []
    without_rowid = sorted(sql.split()[2] for sql in stated if sql and "WITHOUT ROWID" in sql)
    return sorted(str(each.compile(connection)) for each in tables + indexes), without_rowid, settings, version


def test_the_migrations_build_the_schema_that_a_new_store_has(store):
    with store.writing() as connection:
        new = described(connection)
        for name in (*schema.metadata.tables, schema.VERSION_TABLE):
            connection.exec_driver_sql(f"DROP TABLE {name}")
        upgrade.run_migrations(connection)
        assert described(connection) == new
        context = MigrationContext.configure(connection, opts={"version_table": schema.VERSION_TABLE})
        assert compare_metadata(context, schema.metadata) == []
        assert context.get_current_revision() == schema.REVISION
        for table in schema.metadata.tables.values():  # bulk writes rely on the columns' order
            assert list(connection.exec_driver_sql(f"SELECT * FROM {table.name}").keys()) == table.columns.keys()


def test_a_store_from_a_newer_release_is_refused_untouched(plant, store):
    with store.writing() as connection:
        connection.exec_driver_sql(f"UPDATE {schema.VERSION_TABLE} SET version_num = '9999'")
    store.close()
    before = store.path and store.path.read_bytes()
    with pytest.raises(PipetwinError, match="newer release"):
        open_store(plant)
    assert (store.path and store.path.read_bytes()) == before


def test_programs_that_make_a_store_at_the_same_moment_all_succeed(config, start):
    assert [process.wait() for process in [start("status", "--config", config) for _ in range(3)]] == [0, 0, 0]


def test_only_one_monitor_holds_a_pipe(plant, store):
    first, second = PipeLock(store, ["main", "spare"]), PipeLock(store, ["spare"])
    assert (first.acquire(), second.acquire(), first.acquire()) == (True, False, True)
    first.release()
    assert any(second.acquire() for _ in range(200))
    second.release()


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("sqlite:///plant.toml", "not a database"),
        ("sqlite:///no/such/folder.db", "folder exists"),
        (f"postgresql://pipetwin:hunter2@127.0.0.1:{free_port()}/plant", "database is running"),
    ],
    ids=["not a store", "no folder", "no server"],
)
def test_a_store_that_cannot_be_opened_says_why(tmp_path, url, words):
    with pytest.raises(PipetwinError, match=words) as refusal:
        open_store(load_plant(write_plant(tmp_path, store=url)))
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("appending", [False, True])
def test_sqlite_is_durable_and_in_wal_mode(tmp_path, appending):
    with open_store(load_plant(write_plant(tmp_path)), appending=appending) as store, store.reading() as connection:
        found = [connection.exec_driver_sql(f"PRAGMA {name}").scalar() for name in ("journal_mode", "synchronous")]
    assert found == ["wal", 2]


def test_what_an_import_has_written_before_its_commit_is_not_seen_and_can_be_taken_back(tmp_path):
    plant, log = load_plant(write_plant(tmp_path)), tmp_path / "pipetwin.db-wal"
    rows = np.full((50_000, len(readings.COLUMNS)), 0.5)
    readings.column(rows, "time")[:] = np.arange(len(rows))
    with open_store(plant, appending=True) as store:
        with suppress(KeyboardInterrupt), store.writing() as connection:
            before = log.stat().st_size
            readings.insert(connection, rows)
            assert log.stat().st_size > before
            assert stored_count(tmp_path / "plant.toml") == 0
            raise KeyboardInterrupt
        assert stored_count(tmp_path / "plant.toml") == 0


def test_readers_whose_turns_overlap_do_not_let_the_log_grow(tmp_path):
    plant, done, limit = load_plant(write_plant(tmp_path)), threading.Event(), 2**20
    readings, sizes = simulate(plant, days(1, every=SECOND)), []

    def read_without_pause():
        with closing(sqlite3.connect(store.path, isolation_level=None)) as connection:
            while not done.is_set():
                connection.execute("BEGIN")
                connection.execute("SELECT count(*) FROM pipes").fetchall()
                done.wait(0.03)
                connection.execute("COMMIT")

    with open_store(plant) as store, Monitor(plant, store) as monitor:
        readers = [threading.Thread(target=read_without_pause) for _ in range(5)]
        for reader in readers:
            reader.start()
        try:
            for first in range(0, len(readings), 1500):
                monitor.ingest(Delivery(readings.take(slice(first, first + 1500))))
                sizes.append((tmp_path / "pipetwin.db-wal").stat().st_size)
                upkeep.trim_log(store, limit)
        finally:
            done.set()
    assert store.path.stat().st_size > 8 * limit
    assert limit < max(sizes) < 4 * limit
