"""Spectral libraries, which are kept apart from the runs."""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from ionrepo.schema.tables.base import generated_id, index_on, metadata, optional, required, time_stored

# A row is a spectral library.
sa.Table(
    "library",
    metadata,
    generated_id(),
    required("name", sa.Text, unique=True),
    required("format", sa.Text),
    required("source_file", sa.Text),
    required("source_sha256", sa.Text),
    sa.Column("organism_id", sa.ForeignKey("organism.id")),
    optional("instrument", sa.Text),
    required("n_precursors", sa.Integer),
    required("n_fragments", sa.Integer),
    required("dropped", JSONB),
    time_stored("uploaded_at"),
)

# A row is a precursor's spectrum in a library, with its fragments in parallel arrays.
sa.Table(
    "reference_spectrum",
    metadata,
    required("precursor_id", sa.Integer),
    required("library_id", sa.Integer),
    optional("protein_set_id", sa.Integer),
    optional("precursor_mz", sa.Double),
    optional("library_rt", sa.Double),  # on the library's own scale
    optional("fragment_sum", sa.Double),
    optional("ion_mobility", sa.REAL),
    required("is_predicted", sa.Boolean),
    required("ion_ids", ARRAY(sa.SmallInteger)),
    required("intensities", ARRAY(sa.REAL)),
    required("mzs", ARRAY(sa.REAL)),
    index_on("precursor_id"),
    index_on("library_id"),
)
