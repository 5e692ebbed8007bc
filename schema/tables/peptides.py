"""Peptidoforms, precursors and ions. Each is stored once, and observations refer to it by its id."""

import sqlalchemy as sa

from ionrepo.schema.tables.base import generated_id, index_on, metadata, optional, required

# A row is a peptide with its modifications.
sa.Table(
    "peptidoform",
    metadata,
    generated_id(),
    required("proforma", sa.Text, unique=True),
    required("sequence", sa.Text),
    required("has_variable_modification", sa.Boolean),
    index_on("sequence"),  # for queries by peptide
)

# A row is a peptidoform in one charge state and label channel.
# There is no foreign key: checking it doubled the time that new keys take.
sa.Table(
    "precursor",
    metadata,
    generated_id(),
    required("peptidoform_id", sa.Integer),
    required("charge", sa.SmallInteger),
    required("channel", sa.Text),  # empty, not NULL, when unlabelled, so that it can be part of keys
    sa.UniqueConstraint("peptidoform_id", "charge", "channel"),
)

# A row is the name of a fragment ion, such as y7 or b5-H2O^2, whatever the peptide.
# Id 0 has no row: in the arrays of ion ids it stands for a fragment that the file does not name.
sa.Table(
    "ion",
    metadata,
    generated_id(sa.SmallInteger),
    required("name", sa.Text, unique=True),
    required("series", sa.Text),
    required("ordinal", sa.SmallInteger),
    required("charge", sa.SmallInteger),
    optional("loss", sa.Text),
)
