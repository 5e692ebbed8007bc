"""Saved comparisons, and the log of changes."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

_STORE = "ionrepo_store"


def upgrade() -> None:
    op.create_table(
        "saved_comparison",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        sa.Column("name", sa.Text(), nullable=False, unique=True),
        sa.Column("record", sa.JSON(), nullable=False),
        sa.Column("saved_by", sa.Text(), nullable=False),
        sa.Column("saved_at", sa.DateTime(timezone=True), nullable=False, server_default=sa.func.now()),
        schema=_STORE,
    )
    op.create_table(
        "change",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        sa.Column("changed_at", sa.DateTime(timezone=True), nullable=False, server_default=sa.func.now()),
        sa.Column("changed_by", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("run", sa.Text(), nullable=False),
        sa.Column("study", sa.Text(), nullable=False),
        sa.Column("file", sa.Text()),
        sa.Column("file_sha256", sa.Text()),
        sa.Column("details", sa.Text()),
        schema=_STORE,
    )
