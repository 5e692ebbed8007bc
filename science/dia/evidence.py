"""What shows that a precursor is in a raw run, or is not: its chromatograms and its ions' ratios."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# The columns of arrays that a table of precursors has for their chromatograms. Traces and patterns are flattened.
ARRAYS = ["times", "traces", "ions", "ion_areas", "is_interfered", "patterns"]


@dataclass(frozen=True)
class Evidence:
    """What a figure shows of one precursor."""

    precursor: pd.Series  # its row in a raw match's table of precursors
    ions: pd.DataFrame  # ion, area, is_interfered
    patterns: np.ndarray  # patterns x ions; the first is the consensus
    times: np.ndarray  # in minutes
    traces: np.ndarray  # ions x times
    reach_min: float  # of the peak, on either side of its apex


def as_evidence(precursors: pd.DataFrame) -> list[Evidence]:
    """Return the evidence of each row that has chromatograms. The table has the columns `ARRAYS` and `reach_min`."""
    return [
        Evidence(
            precursor=row.drop(ARRAYS),
            ions=pd.DataFrame({"ion": row["ions"], "area": row["ion_areas"], "is_interfered": row["is_interfered"]}),
            patterns=row["patterns"].reshape(-1, len(row["ions"])),
            times=row["times"],
            traces=row["traces"].reshape(len(row["ions"]), len(row["times"])),
            reach_min=row["reach_min"],
        )
        for _, row in precursors.dropna(subset="times").iterrows()
    ]
