"""The three real timsTOF runs, split into two for a repository and one whose identities are stripped."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from support.shared import real


class SplitRuns(NamedTuple):
    """The runs, with one left out."""

    others_report: Path
    detections: pd.DataFrame  # of the left-out run, shuffled: a row per fragment, as `match` takes them
    left_out_rows: pd.DataFrame  # of the report, which say what those detections are


def leave_out(folder, number):
    """Leave out the run with this number, counted from 0, and write the report of the others into the folder."""
    report = pd.read_csv(real("dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz"), sep="\t")
    is_left_out = report["Run"] == sorted(report["Run"].unique())[number]
    others_report = folder / "others.tsv"
    report[~is_left_out].to_csv(others_report, sep="\t", index=False)

    left_out = report[is_left_out]
    fragments = left_out.assign(
        name_and_mz=left_out["Fragment.Info"].str.rstrip(";").str.split(";"),
        intensity=left_out["Fragment.Quant.Raw"].str.rstrip(";").str.split(";"),
    ).explode(["name_and_mz", "intensity"])
    detections = pd.DataFrame(
        {
            "precursor_mz": fragments["Precursor.Mz"],
            "product_mz": fragments["name_and_mz"].str.split("/").str[1].astype(float),
            "rt_min": fragments["RT"],
            "intensity": fragments["intensity"].astype(float),
            "mobility": fragments["IM"],
        }
    )
    shuffled = detections[detections["intensity"] > 0].sample(frac=1, random_state=0)
    return SplitRuns(others_report=others_report, detections=shuffled, left_out_rows=left_out)
