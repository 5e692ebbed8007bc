"""Proteins, their names, and sets of them."""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, ExcludeConstraint

from ionrepo.schema.tables.base import generated_id, index_on, key, metadata, optional, owner, required

# A row is an accession that a run, a library or a reference file has named.
sa.Table(
    "protein",
    metadata,
    generated_id(),
    required("accession", sa.Text, unique=True),
    optional("description", sa.Text),
    optional("sequence", sa.Text),
    optional("taxon_id", sa.Integer),
    required("is_contaminant", sa.Boolean),  # whether the accession has a mark such as CON__
)

# A row is a name by which a protein can be found.
sa.Table(
    "protein_name",
    metadata,
    key("protein_id", deleted_with="protein.id"),
    key("kind", sa.Text),  # accession, entry, gene, uniparc or checksum
    key("folded", sa.Text),  # the name in lower case
    required("name", sa.Text),
    # False when a file gave the name for a whole group, without saying which member it belongs to.
    required("is_certain", sa.Boolean),
    # A name from reference data stays. Any other lasts only as long as a claim gives it.
    required("is_reference", sa.Boolean, default="false"),
    index_on("folded"),  # finds a protein by what the user typed
)

# A row is a claim: a name or description that some run or library gave a protein. It goes with the last of them.
sa.Table(
    "protein_claim",
    metadata,
    generated_id(),
    owner("protein_id", "protein.id", index=True),
    required("kind", sa.Text),
    required("folded", sa.Text),
    required("name", sa.Text),
    required("is_certain", sa.Boolean),
)

# A row lists claims that one run, or one library, makes.
sa.Table(
    "claim_list",
    metadata,
    owner("run_id", "run.id", nullable=True, index=True),
    owner("library_id", "library.id", nullable=True),
    required("claim_ids", ARRAY(sa.Integer)),
)

# This advances whenever unused keys are deleted, which tells running uploads to forget the keys that they remember.
sa.Sequence("sweeps", metadata=metadata)

# A row is a set of proteins: a group that gets an amount, or all the proteins of a peptide.
sa.Table(
    "protein_set",
    metadata,
    generated_id(),
    required("name", sa.Text),  # the accessions, sorted and joined by semicolons
    # A hash index keeps the names unique, because hundreds of homologues exceed the size of a B-tree key.
    ExcludeConstraint(("name", "="), name="protein_set_name_unique", using="hash"),
)

# A row is one protein of a set. There are no foreign keys: checking them doubled the time that new keys take.
sa.Table(
    "protein_set_member",
    metadata,
    key("set_id"),
    key("protein_id"),
    index_on("protein_id"),  # from a protein to its groups
)
