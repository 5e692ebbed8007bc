"""Libraries, reference data, mass checks, summed fractions, run profiles and flags."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "assembly",
        sa.Column("id", sa.Integer(), sa.Identity(always=False), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("identifier", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("taxon_id", sa.Integer(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("assembly_pk")),
        sa.UniqueConstraint("identifier", "kind", name=op.f("assembly_identifier_unique")),
        schema="ionrepo_store",
    )
    op.create_table(
        "contaminant_name",
        sa.Column("folded", sa.Text(), autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("folded", name=op.f("contaminant_name_pk")),
        schema="ionrepo_store",
    )
    op.create_table(
        "located_peptides",
        sa.Column("through_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("through_id", name=op.f("located_peptides_pk")),
        schema="ionrepo_store",
    )
    op.create_table(
        "peptide_position",
        sa.Column("sequence", sa.Text(), nullable=False),
        sa.Column("protein_id", sa.Integer(), nullable=False),
        sa.Column("start", sa.Integer(), nullable=False),
        schema="ionrepo_store",
    )
    op.create_index(
        op.f("peptide_position_by_protein_id"), "peptide_position", ["protein_id"], unique=False, schema="ionrepo_store"
    )
    op.create_index(
        op.f("peptide_position_by_sequence"), "peptide_position", ["sequence"], unique=False, schema="ionrepo_store"
    )
    op.create_table(
        "reference_file",
        sa.Column("sha256", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("kind", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("n_entries", sa.Integer(), nullable=False),
        sa.Column("loaded_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.PrimaryKeyConstraint("sha256", "kind", name=op.f("reference_file_pk")),
        schema="ionrepo_store",
    )
    op.create_table(
        "reference_spectrum",
        sa.Column("precursor_id", sa.Integer(), nullable=False),
        sa.Column("library_id", sa.Integer(), nullable=False),
        sa.Column("protein_set_id", sa.Integer(), nullable=True),
        sa.Column("precursor_mz", sa.Double(), nullable=True),
        sa.Column("library_rt", sa.Double(), nullable=True),
        sa.Column("fragment_sum", sa.Double(), nullable=True),
        sa.Column("ion_mobility", sa.REAL(), nullable=True),
        sa.Column("is_predicted", sa.Boolean(), nullable=False),
        sa.Column("ion_ids", postgresql.ARRAY(sa.SmallInteger()), nullable=False),
        sa.Column("intensities", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("mzs", postgresql.ARRAY(sa.REAL()), nullable=False),
        schema="ionrepo_store",
    )
    op.create_index(
        op.f("reference_spectrum_by_library_id"),
        "reference_spectrum",
        ["library_id"],
        unique=False,
        schema="ionrepo_store",
    )
    op.create_index(
        op.f("reference_spectrum_by_precursor_id"),
        "reference_spectrum",
        ["precursor_id"],
        unique=False,
        schema="ionrepo_store",
    )
    op.create_table(
        "assembly_member",
        sa.Column("assembly_id", sa.Integer(), nullable=False),
        sa.Column("member", sa.Text(), nullable=False),
        sa.Column("copies", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["assembly_id"],
            ["ionrepo_store.assembly.id"],
            name=op.f("assembly_member_assembly_id_fk"),
            ondelete="CASCADE",
        ),
        schema="ionrepo_store",
    )
    op.create_index(
        op.f("assembly_member_by_assembly_id"), "assembly_member", ["assembly_id"], unique=False, schema="ionrepo_store"
    )
    op.create_table(
        "library",
        sa.Column("id", sa.Integer(), sa.Identity(always=False), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("format", sa.Text(), nullable=False),
        sa.Column("source_file", sa.Text(), nullable=False),
        sa.Column("source_sha256", sa.Text(), nullable=False),
        sa.Column("organism_id", sa.Integer(), nullable=True),
        sa.Column("instrument", sa.Text(), nullable=True),
        sa.Column("n_precursors", sa.Integer(), nullable=False),
        sa.Column("n_fragments", sa.Integer(), nullable=False),
        sa.Column("dropped", postgresql.JSONB(astext_type=sa.Text()), nullable=False),
        sa.Column("uploaded_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(["organism_id"], ["ionrepo_store.organism.id"], name=op.f("library_organism_id_fk")),
        sa.PrimaryKeyConstraint("id", name=op.f("library_pk")),
        sa.UniqueConstraint("name", name=op.f("library_name_unique")),
        schema="ionrepo_store",
    )
    op.create_table(
        "flag",
        sa.Column("id", sa.Integer(), sa.Identity(always=False), nullable=False),
        sa.Column("precursor_id", sa.Integer(), nullable=False),
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("ion_id", sa.SmallInteger(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("score", sa.Double(), nullable=False),
        sa.Column("is_active", sa.Boolean(), server_default="true", nullable=False),
        sa.ForeignKeyConstraint(["run_id"], ["ionrepo_store.run.id"], name=op.f("flag_run_id_fk"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name=op.f("flag_pk")),
        sa.UniqueConstraint("precursor_id", "run_id", "kind", "ion_id", name=op.f("flag_precursor_id_unique")),
        schema="ionrepo_store",
    )
    op.create_index(op.f("flag_by_run_id"), "flag", ["run_id"], unique=False, schema="ionrepo_store")
    op.create_table(
        "run_profile",
        sa.Column("run_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("mass_error_mean_ppm", sa.Double(), nullable=True),
        sa.Column("mass_error_sd_ppm", sa.Double(), nullable=True),
        sa.Column("mass_error_median_ppm", sa.Double(), nullable=True),
        sa.Column("mass_error_spread_ppm", sa.Double(), nullable=True),
        sa.Column("charge_counts", postgresql.ARRAY(sa.Integer()), nullable=False),
        sa.Column("missed_cleavage_counts", postgresql.ARRAY(sa.Integer()), nullable=False),
        sa.Column("panel_precursor_ids", postgresql.ARRAY(sa.Integer()), nullable=False),
        sa.Column("panel_group_ids", postgresql.ARRAY(sa.Integer()), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"], ["ionrepo_store.run.id"], name=op.f("run_profile_run_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("run_id", name=op.f("run_profile_pk")),
        schema="ionrepo_store",
    )
    op.add_column("protein", sa.Column("sequence", sa.Text(), nullable=True), schema="ionrepo_store")
    op.add_column("protein", sa.Column("taxon_id", sa.Integer(), nullable=True), schema="ionrepo_store")
    op.add_column(
        "run",
        sa.Column("mass_check", postgresql.JSONB(astext_type=sa.Text()), server_default="{}", nullable=False),
        schema="ionrepo_store",
    )
    op.add_column(
        "run", sa.Column("summed_runs", postgresql.ARRAY(sa.Integer()), nullable=True), schema="ionrepo_store"
    )
