"""Runs, their retention-time scales, and the files that a watched folder has brought."""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from ionrepo.schema.tables.base import generated_id, key, metadata, optional, required, time_stored

# A row is a run: one injection, as one search reported it. `views/columns.toml` explains the columns that `runs` shows.
sa.Table(
    "run",
    metadata,
    generated_id(),
    required("name", sa.Text, unique=True),
    required("experiment", sa.Text),
    sa.Column("organism_id", sa.ForeignKey("organism.id"), nullable=False),
    sa.Column("tissue_id", sa.ForeignKey("tissue.id")),  # NULL for an unknown tissue
    optional("laboratory", sa.Text),
    optional("instrument", sa.Text),
    optional("condition", sa.Text),
    optional("sample", sa.Text),
    optional("fraction", sa.Text),
    optional("acquired_at", sa.DateTime),  # in the instrument's local time
    required("software", sa.Text),
    required("acquisition", sa.Text),
    required("quantity_basis", sa.Text),
    optional("software_version", sa.Text),
    optional("mobility_unit", sa.Text),
    optional("criteria_text", sa.Text),  # the search log's text that `criteria` were read from
    required("source_file", sa.Text),
    required("source_sha256", sa.Text),  # of the file
    required("content_sha256", sa.Text),  # of the run's measurements, by which a later upload recognizes it
    required("ionrepo_version", sa.Text),
    required("attributes", JSONB),
    required("criteria", JSONB),
    required("settings", JSONB),
    required("dropped", JSONB),
    required("warnings", JSONB),
    required("n_precursors", sa.Integer),
    required("n_fragments", sa.Integer),
    time_stored("uploaded_at"),
    required("mass_check", JSONB, default="{}"),
    optional("summed_runs", ARRAY(sa.Integer)),  # the fractions, itself included, that its amounts come from
    optional("uploaded_by", sa.Text),
    required("reader", sa.SmallInteger, default="1"),  # the version of the readers, which rises as they improve
    optional("claims_checksum", sa.BigInteger),  # of the names that its file gave the proteins
    # Where its study-wide q-values come from: tool, decoys or none. NULL if the reader of that time took none.
    optional("q_source", sa.Text),
    required("has_decoys", sa.Boolean, default="false"),  # whether its file had any, passing or not
    sa.Column("study_id", sa.ForeignKey("study.id"), nullable=False, index=True),
    optional("organisms", ARRAY(sa.Text)),  # the names of those that a mixed sample consists of
    # Where its label channels are samples of their own, what is stated of each: sample, condition, organism_id,
    # organisms, tissue_id and attributes.
    required("channels", JSONB, default="{}"),
    optional("sheet_row", sa.Integer),  # the number of its row in a sample sheet, which puts conditions in order
    optional("summed_name", sa.Text),  # what its `summed_runs` are called together
    optional("mz_window", sa.SmallInteger),  # among gas-phase fractions, the number of its range of precursor m/z
)

# A row is a run's curve from minutes to the standard scale, as knots on an even grid of minutes.
# The views interpolate it, so aligning a run again rewrites this one row and none of its observations.
sa.Table(
    "alignment",
    metadata,
    key("run_id", deleted_with="run.id"),
    required("method", sa.Text),  # hydrophobicity or consensus
    required("n_anchors", sa.Integer),
    required("residual", sa.Double),
    required("start_min", sa.Double),  # the time of the first knot
    required("step_min", sa.Double),  # the time between knots
    required("knots", ARRAY(sa.REAL)),  # the standardized time at each
    required("scale", sa.Text),  # shared by the runs that alignments link, and named for the first of them
)

# A row is a file in a watched folder, and what became of it.
sa.Table(
    "watched_file",
    metadata,
    generated_id(),
    required("path", sa.Text, unique=True),
    required("size", sa.BigInteger),
    required("modified_ns", sa.BigInteger),
    required("fingerprint", sa.Text),
    required("search", sa.Text),  # equal for the files of one search
    required("status", sa.Text),  # started, stored, refused or no result
    required("options", sa.Text),  # a digest of the options that it was tried with
    required("message", sa.Text),
    required("runs", ARRAY(sa.Text)),
    required("unreported", ARRAY(sa.Text)),  # the runs that await their quality report
)
