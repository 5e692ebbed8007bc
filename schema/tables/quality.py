"""Quality control: the runs' metrics, guide runs, notes on instruments, and flagged outliers."""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY

from ionrepo.schema.tables.base import generated_id, key, metadata, optional, owner, required, time_stored

# A row has the metrics of one run's separation. `views/columns.toml` explains them, for `run_qc`.
sa.Table(
    "chromatography",
    metadata,
    key("run_id", deleted_with="run.id"),
    required("n_peptides", sa.Integer),
    optional("rt_median_min", sa.Double),
    optional("rt_iqr_min", sa.Double),
    optional("rt_iqr_share", sa.Double),
    optional("peptides_per_min", sa.Double),
    optional("fwhm_mean_min", sa.Double),
    optional("peak_width_mean_min", sa.Double),
    required("flags", ARRAY(sa.Text)),  # the search criteria that are out of the usual range, in words
)

# A row has one run's other quality metrics. It has nothing to do with profile amounts.
sa.Table(
    "run_profile",
    metadata,
    key("run_id", deleted_with="run.id"),
    optional("mass_error_mean_ppm", sa.Double),
    optional("mass_error_sd_ppm", sa.Double),
    optional("mass_error_median_ppm", sa.Double),
    optional("mass_error_spread_ppm", sa.Double),
    required("charge_counts", ARRAY(sa.Integer)),  # precursors of charge 1, 2, 3, and 4 or more
    required("missed_cleavage_counts", ARRAY(sa.Integer)),  # sequences with 0, 1, and 2 or more
    # The panel: a fair sample of its precursors and protein groups, on which the run is compared with earlier ones.
    required("panel_precursor_ids", ARRAY(sa.Integer)),
    required("panel_group_ids", ARRAY(sa.Integer)),
)

# A row is an outlier that curation found: one precursor's fragment, retention time or whole spectrum in one run.
sa.Table(
    "flag",
    metadata,
    generated_id(),
    required("precursor_id", sa.Integer),
    owner("run_id", "run.id", index=True),
    required("ion_id", sa.SmallInteger),  # 0 unless the kind is fragment
    required("kind", sa.Text),  # fragment, retention_time or spectrum
    required("reason", sa.Text),
    required("score", sa.Double),
    required("is_active", sa.Boolean, default="true"),  # false once a user has undone it
    sa.UniqueConstraint("precursor_id", "run_id", "kind", "ion_id"),
)

# A row is a set of guide runs, which fix the control limits of the runs that follow them.
sa.Table(
    "guide_set",
    metadata,
    generated_id(),
    optional("added_by", sa.Text),
    time_stored("added_at"),
)

# A row puts a run in a guide set.
sa.Table(
    "guide_run",
    metadata,
    key("run_id", deleted_with="run.id"),
    owner("set_id", "guide_set.id"),
)

# A row is a dated note on an instrument, such as a change of column.
sa.Table(
    "qc_note",
    metadata,
    generated_id(),
    required("happened_at", sa.DateTime),  # in local time, as a run's acquired_at
    optional("instrument", sa.Text),  # NULL for all
    required("note", sa.Text),
    optional("added_by", sa.Text),
    time_stored("added_at"),
)
