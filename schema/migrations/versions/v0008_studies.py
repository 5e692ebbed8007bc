"""Studies, samples, and marks on outdated data. Each stored experiment becomes a study."""

import json

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

revision = "0008"
down_revision = "0007"

_STORE = "ionrepo_store"


def upgrade() -> None:
    _create_tables()
    _make_experiments_studies()
    _name_rankings()
    _rename_pools()
    _mark_outdated()


def _create_tables() -> None:
    op.create_table(
        "study",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        sa.Column("name", sa.Text(), nullable=False, unique=True),
        sa.Column("named_by", sa.Text(), nullable=False),
        sa.Column("former_names", ARRAY(sa.Text()), nullable=False, server_default="{}"),
        sa.Column("folder_sha256", sa.Text()),
        sa.Column("design", sa.Text()),
        schema=_STORE,
    )
    op.create_table(
        "sample",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        _owner("study"),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("is_named", sa.Boolean(), nullable=False),
        sa.Column("organism_id", sa.Integer(), sa.ForeignKey(f"{_STORE}.organism.id"), nullable=False),
        sa.Column("organisms", ARRAY(sa.Text())),
        sa.Column("tissue_id", sa.Integer(), sa.ForeignKey(f"{_STORE}.tissue.id")),
        sa.Column("condition", sa.Text()),
        sa.Column("attributes", JSONB(), nullable=False),
        schema=_STORE,
    )
    op.create_table(
        "sample_run",
        _owner("sample"),
        _owner("run"),
        sa.Column("channel", sa.Text()),
        sa.Column("injection", sa.Integer(), nullable=False),
        schema=_STORE,
    )
    op.create_table(
        "run_scores",
        sa.Column(
            "run_id",
            sa.Integer(),
            sa.ForeignKey(f"{_STORE}.run.id", ondelete="CASCADE"),
            primary_key=True,
            autoincrement=False,
        ),
        sa.Column("set_ids", ARRAY(sa.Integer())),
        sa.Column("are_decoys", ARRAY(sa.Boolean())),
        sa.Column("scores", ARRAY(sa.REAL())),
        schema=_STORE,
    )
    op.create_table(
        "outdated",
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("study_id", sa.Integer(), index=True),
        sa.Column("run_id", sa.Integer()),
        schema=_STORE,
    )
    for column in (
        sa.Column("study_id", sa.Integer(), sa.ForeignKey(f"{_STORE}.study.id"), index=True),
        sa.Column("organisms", ARRAY(sa.Text())),
        sa.Column("channels", JSONB(), nullable=False, server_default="{}"),
        sa.Column("sheet_row", sa.Integer()),
        sa.Column("summed_name", sa.Text()),
        sa.Column("mz_window", sa.SmallInteger()),
    ):
        op.add_column("run", column, schema=_STORE)


def _owner(table: str) -> sa.Column:
    target = sa.ForeignKey(f"{_STORE}.{table}.id", ondelete="CASCADE")
    return sa.Column(f"{table}_id", sa.Integer(), target, nullable=False, index=True)


def _make_experiments_studies() -> None:
    # An experiment that its files' names begin with was not named by the user.
    op.execute(
        f"""INSERT INTO {_STORE}.study (name, named_by)
            SELECT experiment,
                CASE WHEN bool_and(starts_with(source_file, experiment)) THEN 'upload' ELSE 'experiment' END
            FROM {_STORE}.run
            GROUP BY experiment
            ORDER BY min(id)"""
    )
    op.execute(f"UPDATE {_STORE}.run SET study_id = study.id FROM {_STORE}.study WHERE study.name = run.experiment")
    op.alter_column("run", "study_id", nullable=False, schema=_STORE)


def _name_rankings() -> None:
    """Call the runs whose q-values are computed together a ranking. They were called a study."""
    op.rename_table("study_run", "ranked_run", schema=_STORE)
    op.execute(f"ALTER TABLE {_STORE}.ranked_run RENAME CONSTRAINT study_run_pk TO ranked_run_pk")
    for table in ("ranked_run", "study_precursor", "study_protein"):
        op.alter_column(table, "study_id", new_column_name="ranking_id", schema=_STORE)
    op.add_column("ranked_run", sa.Column("study_id", sa.Integer()), schema=_STORE)
    # A run that was removed gives its row the study 0, which does not exist.
    op.execute(
        f"""UPDATE {_STORE}.ranked_run
            SET study_id = coalesce((SELECT study_id FROM {_STORE}.run WHERE id = run_id), 0)"""
    )
    op.alter_column("ranked_run", "study_id", nullable=False, schema=_STORE)


def _rename_pools() -> None:
    """Name each experiment's pool by the id of its study."""
    connection = op.get_bind()
    study_ids = {row.name: row.id for row in connection.execute(sa.text(f"SELECT name, id FROM {_STORE}.study"))}
    pools = connection.execute(sa.text(f"SELECT id, name FROM {_STORE}.profile_pool WHERE source = 'study'")).all()
    for pool_id, name in pools:
        _, experiment, software, quantity_basis = json.loads(name)
        new_name = json.dumps(["study_id", study_ids.get(experiment), software, quantity_basis])
        renaming = sa.text(f"UPDATE {_STORE}.profile_pool SET name = :name WHERE id = :id")
        connection.execute(renaming, {"name": new_name, "id": pool_id})


def _mark_outdated() -> None:
    """Mark what is new in this format, and what an interrupted command of an earlier ionrepo has left undone."""
    op.execute(
        f"""INSERT INTO {_STORE}.outdated (kind, study_id, run_id)
            SELECT unnest(ARRAY['samples', 'profiles']), id, NULL::int FROM {_STORE}.study
            UNION
            SELECT 'borrowing', NULL, NULL FROM {_STORE}.run
            UNION
            -- Gas-phase fractions are summed in a new way.
            SELECT 'amounts', study_id, id FROM {_STORE}.run WHERE summed_runs IS NOT NULL AND q_source IS NOT NULL
            UNION
            SELECT 'q_values', study_id, NULL
            FROM {_STORE}.run
            WHERE q_source = 'decoys'
                AND NOT (
                    id IN (SELECT run_id FROM {_STORE}.ranked_run) AND id IN (SELECT run_id FROM {_STORE}.profile_total)
                )
            UNION
            -- Runs that were uploaded one by one had their q-values computed together.
            SELECT 'q_values', study_id, NULL
            FROM {_STORE}.ranked_run
            WHERE ranking_id IN (
                SELECT ranking_id
                FROM {_STORE}.ranked_run
                GROUP BY ranking_id
                HAVING min(study_id) < max(study_id) OR min(study_id) = 0
            )"""
    )
