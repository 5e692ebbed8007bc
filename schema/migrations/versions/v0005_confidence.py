"""Study-wide q-values, and the scale of each run's standardized times."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_STORE = "ionrepo_store"


def upgrade() -> None:
    for table in ("observation", "side_observation"):
        for name in ("global_q_value", "protein_q_value", "score"):
            op.add_column(table, sa.Column(name, sa.REAL()), schema=_STORE)
    op.add_column("protein_amount", sa.Column("q_value", sa.REAL()), schema=_STORE)
    op.add_column("run", sa.Column("q_source", sa.Text()), schema=_STORE)
    op.add_column("run", sa.Column("has_decoys", sa.Boolean(), server_default="false", nullable=False), schema=_STORE)
    op.create_table(
        "study_run",
        sa.Column("run_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("study_id", sa.Integer(), nullable=False),
        schema=_STORE,
    )
    op.create_table(
        "study_precursor",
        *(sa.Column(name, sa.Integer(), primary_key=True) for name in ("precursor_id", "study_id")),
        sa.Column("is_decoy", sa.Boolean(), primary_key=True),
        sa.Column("q_value", sa.REAL(), nullable=False),
        sa.Column("protein_q_value", sa.REAL()),
        schema=_STORE,
    )
    op.create_table(
        "study_protein",
        sa.Column("study_id", sa.Integer(), nullable=False),
        sa.Column("protein_id", sa.Integer(), index=True),
        sa.Column("protein_group", sa.Text()),
        sa.Column("is_decoy", sa.Boolean(), nullable=False),
        sa.Column("q_value", sa.REAL(), nullable=False),
        schema=_STORE,
    )
    op.add_column("alignment", sa.Column("scale", sa.Text()), schema=_STORE)
    op.execute(f"SET LOCAL search_path = {_STORE}")
    op.execute("UPDATE run SET has_decoys = EXISTS (SELECT FROM side_observation WHERE run_id = run.id AND is_decoy)")
    _name_scales()
    op.execute("SET LOCAL search_path = public")
    op.alter_column("alignment", "scale", nullable=False, schema=_STORE)


def _name_scales() -> None:
    """What a run was aligned to is not recorded. It is taken to be the scale that had most of its precursors first."""
    op.execute(
        """CREATE TEMPORARY TABLE link ON COMMIT DROP AS
           SELECT run_id, first_id, count(*) AS n_shared FROM (
               SELECT run_id, min(run_id) OVER (PARTITION BY precursor_id) AS first_id
               FROM observation JOIN alignment USING (run_id) WHERE rt_min IS NOT NULL) seen
           WHERE first_id < run_id GROUP BY 1, 2;
           CREATE INDEX ON link (run_id)"""
    )
    name_one = sa.text(
        """UPDATE alignment a SET scale = coalesce((
               SELECT b.scale FROM link l JOIN alignment b ON b.run_id = l.first_id
               WHERE l.run_id = a.run_id AND a.method = 'consensus'
               GROUP BY 1 HAVING sum(n_shared) >= 20 ORDER BY sum(n_shared) DESC, 1 LIMIT 1
           ), (SELECT name FROM run WHERE id = a.run_id)) WHERE run_id = :run_id"""
    )
    for (run_id,) in op.get_bind().execute(sa.text("SELECT run_id FROM alignment ORDER BY run_id")).fetchall():
        op.get_bind().execute(name_one, {"run_id": run_id})
