"""OpenSWATH (Debian's `topp`), scored by PyProphet, which may live in an environment of its own but must be on PATH.

PyProphet 3 would download an extension of DuckDB. It takes the copy from pip once its Python has run:
`import duckdb_extensions; duckdb_extensions.import_extension("sqlite_scanner")`.
"""

import os
import shutil
import sqlite3
import subprocess
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from measure import run_command

THREADS = 2
_ANCHOR_BINS = 20  # of time
_ANCHORS_IN_BIN = 12
# The best of the settings tried, on a simulated run other than the one that is reported. Windows are full widths.
_SETTINGS = {
    "rt_extraction_window": 45,
    "mz_extraction_window": 30,
    "mz_extraction_window_ms1": 30,
    "irt_mz_extraction_window": 40,
    "mz_correction_function": "regression_delta_ppm",
    "min_rsq": 0.8,
    "min_coverage": 0.3,
    "RTNormalization:alignmentMethod": "lowess",
    "RTNormalization:lowess:span": 0.2,
    "RTNormalization:outlierMethod": "iter_residual",
    "RTNormalization:MinBinsFilled": 6,
    "Scoring:TransitionGroupPicker:PeakPickerMRM:sgolay_frame_length": 5,
    "Scoring:DIAScoring:dia_byseries_intensity_min": 50,
    "Scoring:DIAScoring:dia_extraction_window": 40,
    "Scoring:DIAScoring:dia_extraction_unit": "ppm",
}
_FLAGS = [
    "RTNormalization:estimateBestPeptides",
    "Scoring:Scores:use_ms1_correlation",
    "Scoring:Scores:use_ms1_fullscan",
]
_MAPPING_COLUMNS = """
    SELECT tables.name, columns.name FROM sqlite_master tables, pragma_table_info(tables.name) columns
    WHERE tables.name GLOB '*_MAPPING'"""
_BEST_PEAK_GROUPS = """
    SELECT TRAML_ID, SCORE, QVALUE FROM SCORE_MS2
    JOIN FEATURE ON FEATURE.ID = FEATURE_ID
    JOIN PRECURSOR ON PRECURSOR.ID = PRECURSOR_ID
    WHERE RANK = 1 AND NOT DECOY"""


class Scoring(NamedTuple):
    """What PyProphet made of a run."""

    assays: pd.DataFrame  # the score and q_value of each one's best peak group, indexed by its name
    seconds: float


def is_prepared(transitions: Path) -> bool:
    """Tell whether `prepare` has finished for this transition list."""
    return _anchors_file(transitions).exists()


def prepare(transitions: Path, strengths: pd.Series) -> None:
    """Write the assays with their decoys, and as anchors the strongest assays in each stretch of time.

    `strengths` is indexed by the names of the assays that may be anchors.
    """
    table = pd.read_csv(transitions, sep="\t")
    times = table["NormalizedRetentionTime"]
    table["NormalizedRetentionTime"] = 100 * (times - times.min()) / np.ptp(times)  # the range that it expects
    scaled = transitions.with_suffix(".scaled.tsv")
    table.to_csv(scaled, sep="\t", index=False)
    run_command("OpenSwathDecoyGenerator", "-in", scaled, "-out", transitions.with_suffix(".pqp"))
    _add_indexes(transitions.with_suffix(".pqp"))

    assays = table.drop_duplicates("TransitionGroupId").set_index("TransitionGroupId")
    assays = assays.assign(strength=strengths).dropna(subset="strength").sort_values("strength", ascending=False)
    anchors = assays.groupby(pd.cut(assays["NormalizedRetentionTime"], _ANCHOR_BINS)).head(_ANCHORS_IN_BIN).index
    table[table["TransitionGroupId"].isin(anchors)].to_csv(_anchors_file(transitions), sep="\t", index=False)


def _anchors_file(transitions: Path) -> Path:
    return transitions.with_suffix(".irt.tsv")


def _add_indexes(pqp_file: Path) -> None:
    """Index the file. Otherwise OpenMS 2.6 takes over a minute to load it, which would flatter the comparison."""
    with closing(sqlite3.connect(pqp_file)) as db:
        for table, column in db.execute(_MAPPING_COLUMNS).fetchall():
            db.execute(f"CREATE INDEX {table}_{column} ON {table} ({column})")
        db.execute("ANALYZE")


def extraction_command(run: Path, transitions: Path) -> list[object]:
    """Return the command that extracts the prepared assays from a run."""
    options = {
        "in": run,
        "tr": transitions.with_suffix(".pqp"),
        "tr_irt": _anchors_file(transitions),
        "out_osw": run.with_suffix(".osw"),
        "threads": THREADS,
    }
    command: list[object] = ["OpenSwathWorkflow"]
    for name, value in (options | _SETTINGS).items():
        command += [f"-{name}", value]
    return command + [f"-{flag}" for flag in _FLAGS]


def score(run: Path) -> Scoring:
    """Score what was extracted from a run, by LDA. SVM and XGBoost found fewer."""
    file = shutil.copy(run.with_suffix(".osw"), run.with_suffix(".scored.osw"))
    start = time.perf_counter()
    command = ["pyprophet", "score", "--in", str(file), "--level", "ms1ms2", "--classifier", "LDA"]
    # Its own threads only hinder each other on so small a table.
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    # It leaves diagnostic plots in its working folder, which must not be the checkout.
    subprocess.run(command, cwd=run.parent, env=environment, check=True, capture_output=True)
    with closing(sqlite3.connect(file)) as db:
        assays = pd.DataFrame(db.execute(_BEST_PEAK_GROUPS), columns=["assay", "score", "q_value"])
    return Scoring(assays=assays.set_index("assay"), seconds=time.perf_counter() - start)
