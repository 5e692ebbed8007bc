"""Studies, their samples, and the marks on derived data that are outdated."""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from ionrepo.schema.tables.base import generated_id, index_on, metadata, optional, owner, required

# A row is a study: runs that were planned together. One without runs is shown nowhere, and is soon deleted.
sa.Table(
    "study",
    metadata,
    generated_id(),
    required("name", sa.Text, unique=True),
    required("named_by", sa.Text),  # study, experiment, sheet or upload
    required("former_names", ARRAY(sa.Text), default="{}"),  # from renaming and merging; uploads may still use them
    optional("folder_sha256", sa.Text),  # of the path of the folder that its runs arrive in
    optional("design", sa.Text),  # derived, as in "2 conditions, 3 samples each"
)

# A row is a sample: one piece of material. It is derived from what is stated of its study's runs.
sa.Table(
    "sample",
    metadata,
    generated_id(),
    owner("study_id", "study.id", index=True),
    required("name", sa.Text),
    required("is_named", sa.Boolean),  # false if it has only the name of its run
    sa.Column("organism_id", sa.ForeignKey("organism.id"), nullable=False),
    optional("organisms", ARRAY(sa.Text)),  # those that a mixed sample consists of
    sa.Column("tissue_id", sa.ForeignKey("tissue.id")),
    optional("condition", sa.Text),
    required("attributes", JSONB),  # the further columns in which all its runs agree
)

# A row says that a run, or one of its label channels, measured a sample.
sa.Table(
    "sample_run",
    metadata,
    owner("sample_id", "sample.id", index=True),
    owner("run_id", "run.id", index=True),
    optional("channel", sa.Text),  # NULL for the whole run, and empty for the light channel
    required("injection", sa.Integer),  # counted from 1 within the sample; fractions that are summed share it
)

# A row marks derived data as outdated, for a run, a study or all. `schema/outdated.py` has the kinds.
# It has no foreign keys, as what a removed run or study leaves behind must be cleared up too.
sa.Table(
    "outdated",
    metadata,
    required("kind", sa.Text),
    optional("study_id", sa.Integer),
    optional("run_id", sa.Integer),
    index_on("study_id"),
)
