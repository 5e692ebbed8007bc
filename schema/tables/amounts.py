"""The amounts of peptides and proteins, which are derived from the observations.

The large tables have no foreign keys, for the reason that `observations` gives.
"""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY

from ionrepo.schema.tables.base import generated_id, index_on, key, metadata, optional, owner, required

# A row is a peptidoform of a protein group, in one run and channel. A shared peptide has a row in each of its groups.
sa.Table(
    "peptide_amount",
    metadata,
    required("run_id", sa.Integer),
    required("group_id", sa.Integer),  # a protein_set
    required("peptidoform_id", sa.Integer),
    required("is_proteotypic", sa.Boolean),
    required("channel", sa.Text),
    optional("intensity", sa.Double),
    # These two are NULL for a group that has no peptide of its own, and so no amount.
    optional("segmented_intensity", sa.Double),
    optional("p1", sa.Double),
    required("is_second_pass", sa.Boolean, default="false"),  # whether PLGS matched it only in its second pass
    index_on("group_id"),  # from a protein to its peptides
    index_on("run_id"),
)

# A row is a protein group's Hi3 amount in one run and channel.
sa.Table(
    "protein_amount",
    metadata,
    key("group_id"),
    key("run_id"),
    key("channel", sa.Text),
    required("n_peptides", sa.Integer),
    required("n_proteotypic", sa.Integer),
    required("hi3", sa.Double),
    required("molar_fraction", sa.Double),
    optional("amount_fmol", sa.Double),
    optional("q_value", sa.REAL),  # over the whole study, from the tool's
    index_on("group_id", where="q_value <= 0.01::real"),  # tells whether a group passes in any run
    index_on("run_id"),
)

# A row is a pool: runs that share their peptides' responses.
# That is a study, or the lone runs of one software and instrument.
sa.Table(
    "profile_pool",
    metadata,
    generated_id(),
    required("name", sa.Text),
    required("source", sa.Text),  # study or instrument
    required("run_ids", ARRAY(sa.Integer)),  # all runs that the responses could be learned from at the time
)

# A row holds the responses of many proteins' peptides in one pool and channel, in parallel arrays.
# They are kept so that a run that joins a large pool costs only its own rows.
sa.Table(
    "peptide_response",
    metadata,
    owner("pool_id", "profile_pool.id", index=True),
    required("channel", sa.Text),
    required("protein_id", ARRAY(sa.Integer)),
    required("peptidoform_id", ARRAY(sa.Integer)),
    required("n_runs", ARRAY(sa.Integer)),
    required("log_response", ARRAY(sa.Double)),
    required("variance", ARRAY(sa.Double)),
)

# A row scales the profile amounts of one run and channel. A run that has no row still awaits its profile amounts.
sa.Table(
    "profile_total",
    metadata,
    key("run_id", deleted_with="run.id"),
    key("channel", sa.Text),
    optional("pool_id", sa.Integer),  # NULL for a run that has no others to learn from
    optional("total", sa.Double),  # the sum of its profile amounts
    optional("fmol_per_amount", sa.Double),  # from the spiked standard
)

# A row is a protein group's profile amount in one run and channel. For a group without a row, it is the Hi3.
sa.Table(
    "profile_amount",
    metadata,
    key("run_id"),
    key("group_id"),
    key("channel", sa.Text),
    required("n_runs", sa.Integer),  # that the responses came from
    required("amount", sa.Double),
    required("se", sa.Double),  # the amount's standard error
)
