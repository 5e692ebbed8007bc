"""Runs, their observations and amounts, and the dictionaries they refer to."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "ion",
        sa.Column("id", sa.SmallInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("series", sa.Text(), nullable=False),
        sa.Column("ordinal", sa.SmallInteger(), nullable=False),
        sa.Column("charge", sa.SmallInteger(), nullable=False),
        sa.Column("loss", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("ion_pk")),
        sa.UniqueConstraint("name", name=op.f("ion_name_unique")),
        schema="ionrepo_store",
    )
    op.create_table(
        "observation",
        sa.Column("precursor_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("run_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("precursor_mz", sa.Double(), nullable=True),
        sa.Column("rt_min", sa.Double(), nullable=True),
        sa.Column("ms1_intensity", sa.Double(), nullable=True),
        sa.Column("q_value", sa.Double(), nullable=True),
        sa.Column("quantity", sa.Double(), nullable=True),
        sa.Column("fragment_sum", sa.Double(), nullable=True),
        sa.Column("unfragmented_sum", sa.Double(), nullable=True),
        sa.Column("fwhm_min", sa.REAL(), nullable=True),
        sa.Column("peak_width_min", sa.REAL(), nullable=True),
        sa.Column("ion_mobility", sa.REAL(), nullable=True),
        sa.Column("mass_error_ppm", sa.REAL(), nullable=True),
        sa.Column("protein_set_id", sa.Integer(), nullable=True),
        sa.Column("ion_ids", postgresql.ARRAY(sa.SmallInteger()), nullable=False),
        sa.Column("intensities", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("mzs", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.PrimaryKeyConstraint("precursor_id", "run_id", name=op.f("observation_pk")),
        schema="ionrepo_store",
    )
    op.create_index(op.f("observation_by_run_id"), "observation", ["run_id"], unique=False, schema="ionrepo_store")
    op.create_table(
        "organism",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("organism_pk")),
        schema="ionrepo_store",
    )
    op.create_table(
        "organism_name",
        sa.Column("folded", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("term_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("precedence", sa.SmallInteger(), nullable=False),
        sa.PrimaryKeyConstraint("folded", "term_id", name=op.f("organism_name_pk")),
        schema="ionrepo_store",
    )
    op.create_table(
        "organism_parent",
        sa.Column("term_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("parent_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("term_id", "parent_id", name=op.f("organism_parent_pk")),
        schema="ionrepo_store",
    )
    op.create_table(
        "peptide_amount",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("group_id", sa.Integer(), nullable=False),
        sa.Column("peptidoform_id", sa.Integer(), nullable=False),
        sa.Column("is_proteotypic", sa.Boolean(), nullable=False),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.Column("intensity", sa.Double(), nullable=True),
        sa.Column("segmented_intensity", sa.Double(), nullable=True),
        sa.Column("p1", sa.Double(), nullable=True),
        schema="ionrepo_store",
    )
    op.create_index(
        op.f("peptide_amount_by_group_id"),
        "peptide_amount",
        ["group_id"],
        unique=False,
        schema="ionrepo_store",
    )
    op.create_index(
        op.f("peptide_amount_by_run_id"), "peptide_amount", ["run_id"], unique=False, schema="ionrepo_store"
    )
    op.create_table(
        "peptidoform",
        sa.Column("id", sa.Integer(), sa.Identity(always=False), nullable=False),
        sa.Column("proforma", sa.Text(), nullable=False),
        sa.Column("sequence", sa.Text(), nullable=False),
        sa.Column("has_variable_modification", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("peptidoform_pk")),
        sa.UniqueConstraint("proforma", name=op.f("peptidoform_proforma_unique")),
        schema="ionrepo_store",
    )
    op.create_index(op.f("peptidoform_by_sequence"), "peptidoform", ["sequence"], unique=False, schema="ionrepo_store")
    op.create_table(
        "protein",
        sa.Column("id", sa.Integer(), sa.Identity(always=False), nullable=False),
        sa.Column("accession", sa.Text(), nullable=False),
        sa.Column("description", sa.Text(), nullable=True),
        sa.Column("is_contaminant", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("protein_pk")),
        sa.UniqueConstraint("accession", name=op.f("protein_accession_unique")),
        schema="ionrepo_store",
    )
    op.create_table(
        "protein_amount",
        sa.Column("group_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("run_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("channel", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("n_peptides", sa.Integer(), nullable=False),
        sa.Column("n_proteotypic", sa.Integer(), nullable=False),
        sa.Column("hi3", sa.Double(), nullable=False),
        sa.Column("molar_fraction", sa.Double(), nullable=False),
        sa.Column("amount_fmol", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("group_id", "run_id", "channel", name=op.f("protein_amount_pk")),
        schema="ionrepo_store",
    )
    op.create_index(
        op.f("protein_amount_by_run_id"), "protein_amount", ["run_id"], unique=False, schema="ionrepo_store"
    )
    op.create_table(
        "protein_set",
        sa.Column("id", sa.Integer(), sa.Identity(always=False), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        postgresql.ExcludeConstraint((sa.column("name"), "="), using="hash", name="protein_set_name_unique"),
        sa.PrimaryKeyConstraint("id", name=op.f("protein_set_pk")),
        schema="ionrepo_store",
    )
    op.create_table(
        "side_observation",
        sa.Column("precursor_id", sa.Integer(), nullable=False),
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("precursor_mz", sa.Double(), nullable=True),
        sa.Column("rt_min", sa.Double(), nullable=True),
        sa.Column("ms1_intensity", sa.Double(), nullable=True),
        sa.Column("q_value", sa.Double(), nullable=True),
        sa.Column("quantity", sa.Double(), nullable=True),
        sa.Column("fragment_sum", sa.Double(), nullable=True),
        sa.Column("unfragmented_sum", sa.Double(), nullable=True),
        sa.Column("fwhm_min", sa.REAL(), nullable=True),
        sa.Column("peak_width_min", sa.REAL(), nullable=True),
        sa.Column("ion_mobility", sa.REAL(), nullable=True),
        sa.Column("mass_error_ppm", sa.REAL(), nullable=True),
        sa.Column("protein_set_id", sa.Integer(), nullable=True),
        sa.Column("ion_ids", postgresql.ARRAY(sa.SmallInteger()), nullable=False),
        sa.Column("intensities", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("mzs", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("is_decoy", sa.Boolean(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("detail", sa.Text(), nullable=True),
        schema="ionrepo_store",
    )
    op.create_index(
        op.f("side_observation_by_run_id"),
        "side_observation",
        ["run_id"],
        unique=False,
        schema="ionrepo_store",
    )
    op.create_table(
        "tissue",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("tissue_pk")),
        schema="ionrepo_store",
    )
    op.create_table(
        "tissue_name",
        sa.Column("folded", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("term_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("precedence", sa.SmallInteger(), nullable=False),
        sa.PrimaryKeyConstraint("folded", "term_id", name=op.f("tissue_name_pk")),
        schema="ionrepo_store",
    )
    op.create_table(
        "tissue_parent",
        sa.Column("term_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("parent_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("term_id", "parent_id", name=op.f("tissue_parent_pk")),
        schema="ionrepo_store",
    )
    op.create_table(
        "precursor",
        sa.Column("id", sa.Integer(), sa.Identity(always=False), nullable=False),
        sa.Column("peptidoform_id", sa.Integer(), nullable=False),
        sa.Column("charge", sa.SmallInteger(), nullable=False),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["peptidoform_id"], ["ionrepo_store.peptidoform.id"], name=op.f("precursor_peptidoform_id_fk")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("precursor_pk")),
        sa.UniqueConstraint("peptidoform_id", "charge", "channel", name=op.f("precursor_peptidoform_id_unique")),
        schema="ionrepo_store",
    )
    op.create_table(
        "protein_name",
        sa.Column("protein_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("kind", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("folded", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("is_certain", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["protein_id"],
            ["ionrepo_store.protein.id"],
            name=op.f("protein_name_protein_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("protein_id", "kind", "folded", name=op.f("protein_name_pk")),
        schema="ionrepo_store",
    )
    op.create_index(op.f("protein_name_by_folded"), "protein_name", ["folded"], unique=False, schema="ionrepo_store")
    op.create_table(
        "protein_set_member",
        sa.Column("set_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("protein_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(
            ["protein_id"],
            ["ionrepo_store.protein.id"],
            name=op.f("protein_set_member_protein_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["set_id"],
            ["ionrepo_store.protein_set.id"],
            name=op.f("protein_set_member_set_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("set_id", "protein_id", name=op.f("protein_set_member_pk")),
        schema="ionrepo_store",
    )
    op.create_index(
        op.f("protein_set_member_by_protein_id"),
        "protein_set_member",
        ["protein_id"],
        unique=False,
        schema="ionrepo_store",
    )
    op.create_table(
        "run",
        sa.Column("id", sa.Integer(), sa.Identity(always=False), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("experiment", sa.Text(), nullable=False),
        sa.Column("organism_id", sa.Integer(), nullable=False),
        sa.Column("tissue_id", sa.Integer(), nullable=True),
        sa.Column("laboratory", sa.Text(), nullable=True),
        sa.Column("instrument", sa.Text(), nullable=True),
        sa.Column("condition", sa.Text(), nullable=True),
        sa.Column("sample", sa.Text(), nullable=True),
        sa.Column("fraction", sa.Text(), nullable=True),
        sa.Column("acquired_at", sa.DateTime(), nullable=True),
        sa.Column("software", sa.Text(), nullable=False),
        sa.Column("acquisition", sa.Text(), nullable=False),
        sa.Column("quantity_basis", sa.Text(), nullable=False),
        sa.Column("software_version", sa.Text(), nullable=True),
        sa.Column("mobility_unit", sa.Text(), nullable=True),
        sa.Column("criteria_text", sa.Text(), nullable=True),
        sa.Column("source_file", sa.Text(), nullable=False),
        sa.Column("source_sha256", sa.Text(), nullable=False),
        sa.Column("content_sha256", sa.Text(), nullable=False),
        sa.Column("ionrepo_version", sa.Text(), nullable=False),
        sa.Column("attributes", postgresql.JSONB(astext_type=sa.Text()), nullable=False),
        sa.Column("criteria", postgresql.JSONB(astext_type=sa.Text()), nullable=False),
        sa.Column("settings", postgresql.JSONB(astext_type=sa.Text()), nullable=False),
        sa.Column("dropped", postgresql.JSONB(astext_type=sa.Text()), nullable=False),
        sa.Column("warnings", postgresql.JSONB(astext_type=sa.Text()), nullable=False),
        sa.Column("n_precursors", sa.Integer(), nullable=False),
        sa.Column("n_fragments", sa.Integer(), nullable=False),
        sa.Column("uploaded_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(["organism_id"], ["ionrepo_store.organism.id"], name=op.f("run_organism_id_fk")),
        sa.ForeignKeyConstraint(["tissue_id"], ["ionrepo_store.tissue.id"], name=op.f("run_tissue_id_fk")),
        sa.PrimaryKeyConstraint("id", name=op.f("run_pk")),
        sa.UniqueConstraint("name", name=op.f("run_name_unique")),
        schema="ionrepo_store",
    )
    op.create_table(
        "alignment",
        sa.Column("run_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("n_anchors", sa.Integer(), nullable=False),
        sa.Column("residual", sa.Double(), nullable=False),
        sa.Column("start_min", sa.Double(), nullable=False),
        sa.Column("step_min", sa.Double(), nullable=False),
        sa.Column("knots", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"], ["ionrepo_store.run.id"], name=op.f("alignment_run_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("run_id", name=op.f("alignment_pk")),
        schema="ionrepo_store",
    )
    op.create_table(
        "chromatography",
        sa.Column("run_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("n_peptides", sa.Integer(), nullable=False),
        sa.Column("rt_median_min", sa.Double(), nullable=True),
        sa.Column("rt_iqr_min", sa.Double(), nullable=True),
        sa.Column("rt_iqr_share", sa.Double(), nullable=True),
        sa.Column("peptides_per_min", sa.Double(), nullable=True),
        sa.Column("fwhm_mean_min", sa.Double(), nullable=True),
        sa.Column("peak_width_mean_min", sa.Double(), nullable=True),
        sa.Column("flags", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"], ["ionrepo_store.run.id"], name=op.f("chromatography_run_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("run_id", name=op.f("chromatography_pk")),
        schema="ionrepo_store",
    )
