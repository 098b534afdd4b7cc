"""The log's tables in the present format. A test checks that the migrations build these."""

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)

REVISION = "0004"  # of the last migration
metadata = MetaData()


def _run_id(primary_key: bool = False) -> Column[int]:
    return Column("run_id", ForeignKey("runs.id"), nullable=False, primary_key=primary_key)


runs = Table(
    "runs",
    metadata,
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
run_files = Table(
    "run_files",
    metadata,
    _run_id(primary_key=True),
    Column("role", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("text", Text, nullable=False),
)
samples = Table(
    "samples",
    metadata,
    _run_id(),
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
    Column("measurements", LargeBinary),  # null in a run that has none
    Index("samples_in_order", "run_id", "number", unique=True),
)
estimates = Table(
    "estimates",
    metadata,
    _run_id(),
    Column("estimator", Integer, nullable=False),
    Column("number", Integer, nullable=False),
    Column("soc", Double),
    Column("outputs", LargeBinary, nullable=False),
    Index("estimates_in_order", "run_id", "estimator", "number", unique=True),
)
steps = Table(
    "steps",
    metadata,
    _run_id(primary_key=True),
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
    Column("end_current", Double),
    Column("label", Text, nullable=False, server_default=""),
    Column("is_rest", Boolean, nullable=False, server_default="0"),
)
# Worked out from the steps, and read through the view `cycles`.
cycle_rows = Table(
    "cycle_rows",
    metadata,
    _run_id(primary_key=True),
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
events = Table(
    "events",
    metadata,
    Column("id", Integer, primary_key=True),
    _run_id(),
    Column("time", Double),
    Column("unix_time", Double, nullable=False),
    Column("level", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("message", Text, nullable=False),
    Index("events_of_run", "run_id"),
)
checkpoints = Table(
    "checkpoints",
    metadata,
    _run_id(primary_key=True),
    Column("shown", Text, nullable=False),
    Column("state", Text, nullable=False),
)
snapshots = Table(
    "snapshots",
    metadata,
    _run_id(primary_key=True),
    Column("outline", Text, nullable=False),
    Column("numbers", LargeBinary, nullable=False),
)
requests = Table(
    "requests",
    metadata,
    Column("id", Integer, primary_key=True),
    _run_id(),
    Column("action", Text, nullable=False),
    Column("text", Text, nullable=False),
    Column("origin", Text, nullable=False),
    Column("made_at", Double, nullable=False),
    Column("taken", Boolean, nullable=False),
)
benches = Table(
    "benches",
    metadata,
    Column("name", Text, primary_key=True),
    Column("file", Text, nullable=False),
    Column("text", Text, nullable=False),
    Column("up_at", Double, nullable=False),
)
holders = Table(
    "holders",
    metadata,
    Column("bench", Text, primary_key=True),
    Column("world", Text, primary_key=True),
    Column("channel", Text, primary_key=True),
    _run_id(),
    Column("cell", Text, nullable=False),
    Column("serial", Text, nullable=False),
    Column("since", Double, nullable=False),
)
latches = Table(
    "latches",
    metadata,
    _run_id(primary_key=True),
    Column("bench", Text, nullable=False),
    Column("world", Text, nullable=False),
    Column("channel", Text, nullable=False),
    Column("chamber", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("is_off", Boolean, nullable=False),
    Column("instruments", JSON, nullable=False),
    Column("since", Double, nullable=False),
)
overview = Table(
    "overview",
    metadata,
    _run_id(),
    Column("block", Integer, nullable=False),
    Column("began", Double, nullable=False),
    Column("ended", Double, nullable=False),
    Column("extremes", LargeBinary, nullable=False),
    Index("overview_in_order", "run_id", "block", unique=True),
    Index("overview_by_time", "run_id", "ended", "began", "block"),
)
# Triggers count every change to a run's row, steps, events and files, whoever makes it.
revisions = Table(
    "revisions",
    metadata,
    _run_id(primary_key=True),
    Column("revision", Integer, nullable=False),
)
# One row, which a log shares with its copies.
identity = Table("identity", metadata, Column("number", Integer, nullable=False))
