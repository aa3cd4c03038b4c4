"""Bring a store to this release's schema. Alembic is slow to import, so it is loaded only for an older store."""

import secrets
import time
from pathlib import Path

from sqlalchemy import Column, Connection, MetaData, PrimaryKeyConstraint, String, Table, inspect
from sqlalchemy.exc import OperationalError

from pipetwin_core.common.errors import PipetwinError
from pipetwin_core.store.schema import REVISION, VERSION_TABLE, metadata, settings

_MIGRATION_LOCK = 0x7069_7065  # any number that other users of the database are unlikely to choose


def is_current(connection: Connection, name: str) -> bool:
    """Refuses a store from a newer release, before anything is written to it."""
    if not inspect(connection).has_table(VERSION_TABLE):
        return False
    found = connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar()
    if found is not None and found > REVISION:
        raise PipetwinError(
            f"The store {name} was written by a newer release of pipetwin (schema {found}; this one knows "
            f"{REVISION}). It has not been touched. Upgrade pipetwin to open it."
        )
    return found == REVISION


def use_write_ahead_log(connection: Connection, patience: float) -> None:
    """SQLite does not wait for its lock when the mode changes, as it does when two programs open a new store."""
    deadline = time.monotonic() + patience
    while True:
        try:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL").close()
            return
        except OperationalError as error:
            if "locked" not in str(error.orig) or time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def migrate(connection: Connection) -> None:
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
    else:  # an older SQLite sees the tables that another program has just made only after a query
        connection.exec_driver_sql("SELECT count(*) FROM sqlite_master").close()
    if inspect(connection).has_table(VERSION_TABLE):
        run_migrations(connection)
    else:
        _create(connection)


def _create(connection: Connection) -> None:
    """The same store as the migrations would build from nothing."""
    key = PrimaryKeyConstraint("version_num", name=f"{VERSION_TABLE}_pkc")
    version = Table(VERSION_TABLE, MetaData(), Column("version_num", String(32)), key)
    version.create(connection)
    metadata.create_all(connection, checkfirst=False)  # another program's table of the same name must be an error
    connection.execute(version.insert().values(version_num=REVISION))
    connection.execute(settings.insert().values(name="store_id", value=secrets.token_hex(4)))


def run_migrations(connection: Connection) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    command.upgrade(config, REVISION)
