"""Reference data: the loaded files, contaminants, peptides' positions, complexes and pathways."""

import sqlalchemy as sa

from ionrepo.schema.tables.base import generated_id, index_on, key, metadata, optional, owner, required, time_stored

# A row is a reference file that has been loaded.
sa.Table(
    "reference_file",
    metadata,
    key("sha256", sa.Text),
    key("kind", sa.Text),
    required("name", sa.Text),
    required("n_entries", sa.Integer),
    time_stored("loaded_at"),
)

# A row is an accession, entry name or checksum from a list of contaminants, in lower case.
# All three are kept, because such a list seldom spells a protein as a search does.
sa.Table(
    "contaminant_name",
    metadata,
    key("folded", sa.Text),
)

# A row is a place at which a stored peptide lies in a stored protein's sequence.
sa.Table(
    "peptide_position",
    metadata,
    required("sequence", sa.Text),
    required("protein_id", sa.Integer),
    required("start", sa.Integer),  # counted from 1
    index_on("sequence"),
    index_on("protein_id"),
)

# The only row, if there is one, says that `peptide_position` is complete for the peptidoforms up to this id.
sa.Table(
    "located_peptides",
    metadata,
    key("through_id"),
)

# A row is an assembly: a complex or a pathway.
sa.Table(
    "assembly",
    metadata,
    generated_id(),
    required("kind", sa.Text),  # complex or pathway
    required("identifier", sa.Text),
    required("name", sa.Text),
    optional("taxon_id", sa.Integer),
    sa.UniqueConstraint("identifier", "kind"),
)

# A row is a subunit of a complex, or a member of a pathway.
sa.Table(
    "assembly_member",
    metadata,
    owner("assembly_id", "assembly.id", index=True),
    required("member", sa.Text),  # an accession or a gene; alternatives are joined by semicolons
    optional("copies", sa.Double),
)
