"""Named measurements on samples. The field is null in a run that has none."""

from alembic import op
from sqlalchemy import Column, LargeBinary

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("samples", Column("measurements", LargeBinary))
