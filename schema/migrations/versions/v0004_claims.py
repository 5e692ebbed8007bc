"""The tools' own quantities and proteins, which reader stored a run, and who gave each protein its names."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY

revision = "0004"
down_revision = "0003"

_STORE = "ionrepo_store"


def _reference(table: str, *, nullable: bool = True, index: bool = False) -> sa.Column:
    target = sa.ForeignKey(f"{_STORE}.{table}.id", ondelete="CASCADE")
    return sa.Column(f"{table}_id", sa.Integer(), target, nullable=nullable, index=index)


def upgrade() -> None:
    for table in ("observation", "side_observation"):
        op.add_column(table, sa.Column("precursor_quantity", sa.Double()), schema=_STORE)
    op.add_column("observation", sa.Column("listed_set_id", sa.Integer()), schema=_STORE)
    op.add_column("run", sa.Column("claims_checksum", sa.BigInteger()), schema=_STORE)
    op.add_column("run", sa.Column("reader", sa.SmallInteger(), server_default="1", nullable=False), schema=_STORE)
    op.add_column(
        "protein_name", sa.Column("is_reference", sa.Boolean(), server_default="false", nullable=False), schema=_STORE
    )
    op.create_table(
        "protein_claim",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        _reference("protein", nullable=False, index=True),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("kind", "folded", "name")),
        sa.Column("is_certain", sa.Boolean(), nullable=False),
        schema=_STORE,
    )
    op.create_table(
        "claim_list",
        _reference("run", index=True),
        _reference("library"),
        sa.Column("claim_ids", ARRAY(sa.Integer()), nullable=False),
        schema=_STORE,
    )
    for table, column in (
        ("precursor", "peptidoform_id"),
        ("protein_set_member", "set_id"),
        ("protein_set_member", "protein_id"),
    ):
        op.drop_constraint(f"{table}_{column}_fk", table, schema=_STORE)
    op.execute(f"CREATE SEQUENCE {_STORE}.sweeps")
    op.execute(f"SET LOCAL search_path = {_STORE}")
    # Format 0003 did not record who gave a name. So all names of a protein that reference data describe are taken
    # for theirs, and the others for those of every run and library that lists the protein.
    op.execute(
        """UPDATE protein_name SET is_reference = true WHERE protein_id IN (
               SELECT id FROM protein WHERE sequence IS NOT NULL OR taxon_id IS NOT NULL
               UNION SELECT protein_id FROM protein_name WHERE kind = 'uniparc');
           INSERT INTO protein_claim (protein_id, kind, folded, name, is_certain)
           SELECT protein_id, kind, folded, name, is_certain FROM protein_name WHERE NOT is_reference
           UNION ALL
           SELECT id, 'description', '', description, true FROM protein
           WHERE description IS NOT NULL AND sequence IS NULL;
           INSERT INTO claim_list
           SELECT run_id, library_id, array_agg(DISTINCT c.id)
           FROM (SELECT run_id, NULL::int AS library_id, protein_set_id AS set_id FROM observation
                 UNION SELECT run_id, NULL, protein_set_id FROM side_observation
                 UNION SELECT NULL, library_id, protein_set_id FROM reference_spectrum) listed
           JOIN protein_set_member USING (set_id) JOIN protein_claim c USING (protein_id)
           GROUP BY 1, 2"""
    )
    op.execute("SET LOCAL search_path = public")
