"""What the runs measured.

These tables and those of the amounts hold nearly all rows. They have no foreign keys, which COPY would check row by
row. Instead, the loaders fill and empty them together with their run, under one lock.
"""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY

from ionrepo.schema.tables.base import index_on, key, metadata, optional, required


def _measurement_columns() -> list[sa.Column]:
    """Return the columns for what one run measured of one precursor."""
    return [
        optional("precursor_mz", sa.Double),
        optional("rt_min", sa.Double),
        optional("ms1_intensity", sa.Double),
        optional("q_value", sa.Double),  # within the run
        optional("quantity", sa.Double),  # the intensity that amounts use, on the run's quantity_basis
        optional("fragment_sum", sa.Double),
        optional("unfragmented_sum", sa.Double),  # of y-max and b-max
        optional("precursor_quantity", sa.Double),  # the search tool's own
        optional("fwhm_min", sa.REAL),
        optional("peak_width_min", sa.REAL),
        optional("ion_mobility", sa.REAL),
        optional("mass_error_ppm", sa.REAL),
        optional("global_q_value", sa.REAL),  # the tool's, over its whole study
        optional("protein_q_value", sa.REAL),  # the tool's, over its whole study
        optional("score", sa.REAL),  # the tool's
        optional("search_pass", sa.SmallInteger),  # PLGS's
        optional("protein_set_id", sa.Integer),  # all proteins that contain the peptide
        # The fragments, in parallel arrays. An intensity of 0 records that the ion was looked for and not seen.
        required("ion_ids", ARRAY(sa.SmallInteger)),
        required("intensities", ARRAY(sa.REAL)),
        required("mzs", ARRAY(sa.REAL)),
    ]


# A row is a target precursor in a run, with its fragments.
sa.Table(
    "observation",
    metadata,
    key("precursor_id"),  # first in the key, because targeted queries come by precursor
    key("run_id"),
    *_measurement_columns(),
    # Where a FASTA has put other proteins in protein_set_id, those that the search listed; 0 if it listed none.
    optional("listed_set_id", sa.Integer),
    index_on("run_id"),  # for reading or removing one run
)

# A row is a decoy, an in-source fragment or a precursor loss in a run.
# They are kept apart from `observation`, so that no query can count them by mistake.
sa.Table(
    "side_observation",
    metadata,
    required("precursor_id", sa.Integer),
    required("run_id", sa.Integer),
    *_measurement_columns(),
    required("is_decoy", sa.Boolean),
    required("kind", sa.Text),  # intact, in_source or precursor_loss
    optional("detail", sa.Text),  # the parent's sequence, or what the precursor lost
    index_on("run_id"),
)
