"""Room for any number of sensors. It only adds, so it is quick on a store of any size.

From this schema on, the roll-up of a single reading may have a short form. The long one stays valid.
"""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "further_sensors",
        sa.Column("pipe", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.UniqueConstraint("pipe", "name", name="further_sensors_name"),
    )
    op.create_table(
        "further_values",
        sa.Column("pipe", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("time", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("value", sa.Double, nullable=False),
        sa.Column("held", sa.SmallInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.add_column("checkpoints", sa.Column("twin", sa.LargeBinary))
