"""Runs, and all that belongs to them."""

from alembic import op
from sqlalchemy import JSON, Boolean, Column, Double, ForeignKey, Index, Integer, LargeBinary, Text

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "runs",
        Column("id", Integer, primary_key=True),
        Column("uuid", Text, nullable=False, unique=True),
        Column("name", Text, nullable=False),
        Column("kind", Text, nullable=False),
        Column("status", Text, nullable=False),
        Column("reason", Text, nullable=False),
        Column("simulated", Boolean, nullable=False),
        Column("cell", Text, nullable=False),
        Column("bench", Text, nullable=False),
        Column("channel", Text, nullable=False),
        Column("started_at", Double, nullable=False),
        Column("ended_at", Double),
        Column("version", Text, nullable=False),
        Column("options", JSON, nullable=False),
        Column("instruments", JSON, nullable=False),
        Column("layout", JSON, nullable=False),
        Column("serial", Text, nullable=False),
        Column("verdict", Text, nullable=False),
        Column("health", JSON(none_as_null=True)),
        Column("computer", Text, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "run_files",
        Column("run_id", Integer, ForeignKey("runs.id"), primary_key=True),
        Column("role", Text, primary_key=True),
        Column("name", Text, primary_key=True),
        Column("text", Text, nullable=False),
    )
    op.create_table(
        "samples",
        Column("run_id", Integer, ForeignKey("runs.id"), nullable=False),
        Column("number", Integer, nullable=False),
        Column("time", Double, nullable=False),
        Column("unix_time", Double),
        Column("step", Integer, nullable=False),
        Column("cycle", Integer, nullable=False),
        Column("after_gap", Boolean, nullable=False),
        Column("current", Double),
        Column("voltage", Double),
        Column("net_charge", Double, nullable=False),
        Column("net_energy", Double, nullable=False),
        Column("ambient", Double),
        Column("readings", LargeBinary, nullable=False),
        Index("samples_in_order", "run_id", "number", unique=True),
    )
    op.create_table(
        "estimates",
        Column("run_id", Integer, ForeignKey("runs.id"), nullable=False),
        Column("estimator", Integer, nullable=False),
        Column("number", Integer, nullable=False),
        Column("soc", Double),
        Column("outputs", LargeBinary, nullable=False),
        Index("estimates_in_order", "run_id", "estimator", "number", unique=True),
    )
    op.create_table(
        "steps",
        Column("run_id", Integer, ForeignKey("runs.id"), primary_key=True),
        Column("step", Integer, primary_key=True),
        Column("cycle", Integer, nullable=False),
        Column("text", Text, nullable=False),
        Column("started", Double, nullable=False),
        Column("duration", Double, nullable=False),
        Column("charge_in", Double, nullable=False),
        Column("charge_out", Double, nullable=False),
        Column("energy_in", Double, nullable=False),
        Column("energy_out", Double, nullable=False),
        Column("end_voltage", Double),
        Column("reason", Text, nullable=False),
        Column("peak_temperature", Double),
        Column("pulse_resistance", Double),
        Column("pulse_power", Double),
    )
    op.create_table(
        "events",
        Column("id", Integer, primary_key=True),
        Column("run_id", Integer, ForeignKey("runs.id"), nullable=False),
        Column("time", Double),
        Column("unix_time", Double, nullable=False),
        Column("level", Text, nullable=False),
        Column("kind", Text, nullable=False),
        Column("message", Text, nullable=False),
        Index("events_of_run", "run_id"),
    )
    op.create_table(
        "checkpoints",
        Column("run_id", Integer, ForeignKey("runs.id"), primary_key=True),
        Column("shown", Text, nullable=False),
        Column("state", Text, nullable=False),
    )
    op.create_table(
        "snapshots",
        Column("run_id", Integer, ForeignKey("runs.id"), primary_key=True),
        Column("outline", Text, nullable=False),
        Column("numbers", LargeBinary, nullable=False),
    )
    op.create_table(
        "requests",
        Column("id", Integer, primary_key=True),
        Column("run_id", Integer, ForeignKey("runs.id"), nullable=False),
        Column("action", Text, nullable=False),
        Column("text", Text, nullable=False),
        Column("origin", Text, nullable=False),
        Column("made_at", Double, nullable=False),
        Column("taken", Boolean, nullable=False),
    )
    op.create_table(
        "benches",
        Column("name", Text, primary_key=True),
        Column("file", Text, nullable=False),
        Column("text", Text, nullable=False),
        Column("up_at", Double, nullable=False),
    )
    op.create_table(
        "overview",
        Column("run_id", Integer, ForeignKey("runs.id"), nullable=False),
        Column("block", Integer, nullable=False),
        Column("began", Double, nullable=False),
        Column("ended", Double, nullable=False),
        Column("extremes", LargeBinary, nullable=False),
        Index("overview_in_order", "run_id", "block", unique=True),
        Index("overview_by_time", "run_id", "ended", "began", "block"),
    )
    op.execute(
        """CREATE VIEW cycles AS SELECT
            run_id, cycle, min(started) AS started, sum(duration) AS duration,
            sum(charge_in) AS charge_in, sum(charge_out) AS charge_out,
            sum(energy_in) AS energy_in, sum(energy_out) AS energy_out,
            CASE WHEN min(sum(charge_in), sum(charge_out)) > 0.01 * sum(charge_in + charge_out)
                THEN sum(charge_out) / sum(charge_in) END AS coulombic_efficiency,
            CASE WHEN min(sum(energy_in), sum(energy_out)) > 0.01 * sum(energy_in + energy_out)
                THEN sum(energy_out) / sum(energy_in) END AS energy_efficiency,
            max(peak_temperature) AS peak_temperature
        FROM steps GROUP BY run_id, cycle"""
    )
    op.create_table("identity", Column("number", Integer, nullable=False))
    op.execute("INSERT INTO identity VALUES (random())")
    op.create_table(
        "revisions",
        Column("run_id", Integer, ForeignKey("runs.id"), primary_key=True),
        Column("revision", Integer, nullable=False),
    )
    op.execute(
        """CREATE TRIGGER run_added AFTER INSERT ON runs
        BEGIN INSERT INTO revisions VALUES (new.id, 1); END"""
    )
    for table, change, run_id in (
        ("runs", "UPDATE", "id"),
        ("steps", "INSERT", "run_id"),
        ("events", "INSERT", "run_id"),
        ("run_files", "INSERT", "run_id"),
    ):
        op.execute(
            f"""CREATE TRIGGER {table}_changed AFTER {change} ON {table}
            BEGIN UPDATE revisions SET revision = revision + 1 WHERE run_id = new.{run_id}; END"""
        )
