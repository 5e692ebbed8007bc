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

import numpy as np
import pandas as pd
from measure import running

THREADS = 2
_ANCHOR_BINS, _ANCHORS_IN_BIN = 20, 12
# The best of the settings tried, on a simulated run other than the one that is reported. Windows are full widths.
_SETTINGS = {
    **{"rt_extraction_window": 45, "mz_extraction_window": 30, "mz_extraction_window_ms1": 30},
    **{"irt_mz_extraction_window": 40, "mz_correction_function": "regression_delta_ppm"},
    **{"min_rsq": 0.8, "min_coverage": 0.3, "RTNormalization:estimateBestPeptides": None},
    **{"RTNormalization:alignmentMethod": "lowess", "RTNormalization:lowess:span": 0.2},
    **{"RTNormalization:outlierMethod": "iter_residual", "RTNormalization:MinBinsFilled": 6},
    **{"Scoring:TransitionGroupPicker:PeakPickerMRM:sgolay_frame_length": 5},
    **{"Scoring:DIAScoring:dia_byseries_intensity_min": 50},
    **{"Scoring:DIAScoring:dia_extraction_window": 40, "Scoring:DIAScoring:dia_extraction_unit": "ppm"},
    **{"Scoring:Scores:use_ms1_correlation": None, "Scoring:Scores:use_ms1_fullscan": None},
}
_KEYS = """SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.name GLOB '*_MAPPING'"""
_SCORED = """SELECT TRAML_ID, SCORE, QVALUE FROM SCORE_MS2 JOIN FEATURE ON FEATURE.ID = FEATURE_ID
             JOIN PRECURSOR ON PRECURSOR.ID = PRECURSOR_ID WHERE RANK = 1 AND NOT DECOY"""


def prepare(transitions: Path, strengths: pd.Series) -> None:
    """Writes the assays with their decoys, and as anchors the strongest of `strengths` in each stretch of time."""
    table = pd.read_csv(transitions, sep="\t")
    times = table["NormalizedRetentionTime"]
    table["NormalizedRetentionTime"] = 100 * (times - times.min()) / np.ptp(times)  # the range that it expects
    table.to_csv(scaled := transitions.with_suffix(".scaled.tsv"), sep="\t", index=False)
    running("OpenSwathDecoyGenerator", "-in", scaled, "-out", transitions.with_suffix(".pqp"))()
    # Without indexes, OpenMS 2.6 takes over a minute to load its own file, which would flatter the comparison.
    with closing(sqlite3.connect(transitions.with_suffix(".pqp"))) as db:
        for name, column in db.execute(_KEYS).fetchall():
            db.execute(f"CREATE INDEX {name}_{column} ON {name} ({column})")
        db.execute("ANALYZE")
    assays = table.drop_duplicates("TransitionGroupId").set_index("TransitionGroupId")
    assays = assays.assign(strength=strengths).dropna(subset="strength").sort_values("strength", ascending=False)
    anchors = assays.groupby(pd.cut(assays["NormalizedRetentionTime"], _ANCHOR_BINS)).head(_ANCHORS_IN_BIN).index
    table[table["TransitionGroupId"].isin(anchors)].to_csv(transitions.with_suffix(".irt.tsv"), sep="\t", index=False)


def extraction(run: Path, transitions: Path) -> list[object]:
    """The command."""
    files = {"in": run, "tr": transitions.with_suffix(".pqp"), "tr_irt": transitions.with_suffix(".irt.tsv")}
    options = files | {"out_osw": run.with_suffix(".osw"), "threads": THREADS} | _SETTINGS
    return [
        "OpenSwathWorkflow",
        *(own for name, value in options.items() for own in (f"-{name}", value) if own is not None),
    ]


def scored(run: Path) -> tuple[pd.DataFrame, float]:
    """The best peak group of each assay, and the seconds that scoring took. SVM and XGBoost found fewer than LDA."""
    file, start = shutil.copy(run.with_suffix(".osw"), run.with_suffix(".scored.osw")), time.perf_counter()
    command = ["pyprophet", "score", "--in", str(file), "--level", "ms1ms2", "--classifier", "LDA"]
    # Its own threads only hinder each other on so small a table.
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    # It leaves diagnostic plots in its working folder, which must not be the checkout.
    subprocess.run(command, cwd=run.parent, env=environment, check=True, capture_output=True)
    with closing(sqlite3.connect(file)) as db:
        table = pd.DataFrame(db.execute(_SCORED), columns=["assay", "score", "q_value"])
    return table, time.perf_counter() - start
