"""What shows that a precursor is in a raw run, or is not."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# The columns of arrays that a table of precursors has for their chromatograms. Traces and patterns are flattened.
ARRAYS = ["times", "traces", "ions", "ion_areas", "is_interfered", "patterns"]


@dataclass(frozen=True)
class Evidence:
    precursor: pd.Series  # a row of `match --per-peptide`
    ions: pd.DataFrame  # ion, area, is_interfered
    patterns: np.ndarray  # patterns x ions; the first is the consensus
    times: np.ndarray
    traces: np.ndarray  # ions x times
    reach_min: float  # of the peak, on either side


def as_evidence(precursors: pd.DataFrame) -> list[Evidence]:
    """Unpack the rows that have chromatograms."""
    return [
        Evidence(
            row.drop(ARRAYS),
            pd.DataFrame({"ion": row["ions"], "area": row["ion_areas"], "is_interfered": row["is_interfered"]}),
            row["patterns"].reshape(-1, len(row["ions"])),
            row["times"],
            row["traces"].reshape(len(row["ions"]), len(row["times"])),
            row["reach_min"],
        )
        for _, row in precursors.dropna(subset="times").iterrows()
    ]
