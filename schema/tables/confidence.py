"""Study-wide q-values that ionrepo computes from decoys. Those that a tool gave are stored with the observations."""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY

from ionrepo.schema.tables.base import key, metadata, optional, required

# A row puts a run in a ranking: a study's runs of one software and organism, whose targets and decoys compete together.
# A ranking's id is that of its first run. A run that has left stays listed until the study is computed again.
sa.Table(
    "ranked_run",
    metadata,
    key("run_id"),
    required("ranking_id", sa.Integer),
    required("study_id", sa.Integer),
)

# A row is a target or decoy precursor of a ranking.
sa.Table(
    "study_precursor",
    metadata,
    key("precursor_id"),
    key("ranking_id"),
    key("is_decoy", sa.Boolean),
    required("q_value", sa.REAL),
    optional("protein_q_value", sa.REAL),  # the best among its proteins
)

# A row is a target or decoy protein of a ranking.
sa.Table(
    "study_protein",
    metadata,
    required("ranking_id", sa.Integer),
    sa.Column("protein_id", sa.Integer, index=True),  # NULL for a decoy that its tool does not name
    optional("protein_group", sa.Text),  # NULL where other proteins explain its peptides
    required("is_decoy", sa.Boolean),
    required("q_value", sa.REAL),
)

# A row holds a run's best score for each set of proteins, in parallel arrays, which are NULL if its tool gives none.
# It spares each new run a second pass over its whole study. It is filled when needed, and deleted with the evidence.
sa.Table(
    "run_scores",
    metadata,
    key("run_id", deleted_with="run.id"),
    optional("set_ids", ARRAY(sa.Integer)),
    optional("are_decoys", ARRAY(sa.Boolean)),
    optional("scores", ARRAY(sa.REAL)),
)
