"""Organisms and tissues: the terms, the names that they go by, and their hierarchy."""

import sqlalchemy as sa

from ionrepo.schema.tables.base import key, metadata, required

for vocabulary in ("organism", "tissue"):
    # A row is a term, under its public number: the NCBI taxon, or the BRENDA Tissue Ontology's.
    sa.Table(
        vocabulary,
        metadata,
        key("id"),
        required("name", sa.Text),
    )

    # A row is a name or synonym of a term.
    sa.Table(
        f"{vocabulary}_name",
        metadata,
        key("folded", sa.Text),  # the name as it is compared: see `vocabulary.fold`
        key("term_id"),
        required("name", sa.Text),
        required("precedence", sa.SmallInteger),  # the lowest wins where a name has several terms
    )

    # A row says that a term is a part or a kind of another.
    sa.Table(
        f"{vocabulary}_parent",
        metadata,
        key("term_id"),
        key("parent_id"),
    )
