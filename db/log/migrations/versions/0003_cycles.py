"""Cycles as a charge and a discharge. Their rows are worked out once the log is up to date."""

from alembic import op
from sqlalchemy import Boolean, Column, Double, ForeignKey, Integer, Text

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("steps", Column("end_current", Double))
    op.add_column("steps", Column("label", Text, nullable=False, server_default=""))
    op.add_column("steps", Column("is_rest", Boolean, nullable=False, server_default="0"))
    # Until now every step began with its verb.
    op.execute(
        """UPDATE steps SET is_rest = 1 WHERE text LIKE 'rest %' OR text LIKE 'soak %'
        OR text LIKE 'set %' OR text LIKE 'prompt %'"""
    )
    op.create_table(
        "cycle_rows",
        Column("run_id", Integer, ForeignKey("runs.id"), primary_key=True),
        Column("cycle", Integer, nullable=False),
        Column("started", Double, nullable=False),
        Column("duration", Double, nullable=False),
        Column("charge_in", Double),
        Column("charge_out", Double),
        Column("energy_in", Double),
        Column("energy_out", Double),
        Column("coulombic_efficiency", Double),
        Column("energy_efficiency", Double),
        Column("peak_temperature", Double),
        Column("label", Text, nullable=False),
        Column("retention", Double),
        Column("reference_cycle", Integer),
        Column("first_step", Integer, primary_key=True),
        Column("last_step", Integer, nullable=False),
    )
    op.execute("DROP VIEW cycles")
    op.execute("CREATE VIEW cycles AS SELECT * FROM cycle_rows")
