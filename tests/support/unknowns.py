"""The three real timsTOF runs, split into two for a repository and one whose identities are stripped."""

import pandas as pd

from support.shared import real


def leave_out(folder, number):
    """The report of the others, the left-out run's detections, and that run's rows."""
    report = pd.read_csv(real("dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz"), sep="\t")
    is_left_out = report["Run"] == sorted(report["Run"].unique())[number]
    report[~is_left_out].to_csv(folder / "others.tsv", sep="\t", index=False)
    own = report[is_left_out]
    lists = {
        name: own[column].str.rstrip(";").str.split(";")
        for name, column in [("info", "Fragment.Info"), ("value", "Fragment.Quant.Raw")]
    }
    rows = own.assign(**lists).explode(["info", "value"])
    detections = pd.DataFrame(
        {
            "precursor_mz": rows["Precursor.Mz"],
            "product_mz": rows["info"].str.split("/").str[1].astype(float),
            "rt_min": rows["RT"],
            "intensity": rows["value"].astype(float),
            "mobility": rows["IM"],
        }
    )
    return folder / "others.tsv", detections[detections["intensity"] > 0].sample(frac=1, random_state=0), own
