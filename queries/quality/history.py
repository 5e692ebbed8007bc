"""All runs in their order of acquisition, and which of them a run is compared with.

The modules of this folder name a run by its position in this history. Nothing here reads the order of uploads or the
stored alignments, so neither can change a verdict.
"""

import re
from typing import Literal

import numpy as np
import pandas as pd

from ionrepo.queries.results.frames import frame
from ionrepo.queries.selection.selection import Selection
from ionrepo.schema.connection.session import Connection
from ionrepo.science.quality.control_charts import GuideGroup, guide_groups
from ionrepo.science.quality.peers import nearest_peers
from ionrepo.science.quality.verdicts import MIN_PEERS

Scope = Literal["instrument", "study", "sample"]  # what a metric's peers must share with the run
NO_PEER = -1  # pads an array of peers' positions
NO_GUIDE_SET = 0
# For each scope, the history's column that a run shares with its peers,
_NARROW_KIND = {"instrument": "in_study", "study": "in_study", "sample": "in_sample"}
# with the peers from other studies that it gets if its own is too small,
_WIDE_KIND = {"instrument": "in_instrument", "study": "in_instrument", "sample": "in_any_sample"}
# and with its guide runs.
_GUIDE_KIND = {"instrument": "in_instrument", "study": "in_any_sample", "sample": "in_any_sample"}
_PADDED_DIGITS = 20


def run_history(db: Connection) -> pd.DataFrame:
    """Return all visible runs by date, and undated ones last by study and name. The index is the position.

    Beside what is stated of a run, the columns are `guide_set`, `series` and four numbers that alike runs share:

    - `in_instrument`: the series, which is an instrument with one software and acquisition mode;
    - `in_study`: the series and the study;
    - `in_sample`: those, and the kind of sample (organism, tissue and fraction);
    - `in_any_sample`: the series and the kind of sample, in whichever study.
    """
    runs = frame(
        db,
        """SELECT run.id AS run_id, run.name AS run, study.name AS study, instrument, software, acquisition,
               acquired_at, laboratory, organism.name AS organism, tissue_id, fraction, n_fragments,
               coalesce(guide_run.set_id, %(no_guide_set)s) AS guide_set
           FROM run
           JOIN study ON study.id = study_id
           JOIN organism ON organism.id = organism_id
           LEFT JOIN guide_run ON guide_run.run_id = run.id
           WHERE run.id = ANY(%(runs)s)""",
        {"no_guide_set": NO_GUIDE_SET, "runs": Selection.visible_run_ids(db)},
    )
    runs["padded_name"] = [_with_padded_numbers(name) for name in runs["run"].tolist()]
    runs = runs.sort_values(["acquired_at", "study", "padded_name", "run"], ignore_index=True)

    study = _study_names(runs)
    known_mode = (" " + runs["acquisition"]).where(runs["acquisition"] != "unknown", "")
    # Nothing says that two studies ran on one instrument unless they name it.
    series = runs["instrument"].fillna(study) + ", " + runs["software"] + known_mode
    kind_of_sample = [runs["organism"], runs["tissue_id"], runs["fraction"]]
    return runs.assign(
        series=series,
        in_instrument=_number_combinations([series]),
        in_study=_number_combinations([series, study]),
        in_sample=_number_combinations([series, study, *kind_of_sample]),
        in_any_sample=_number_combinations([series, *kind_of_sample]),
    )


def peers_of(history: pd.DataFrame, scope: Scope, positions: np.ndarray) -> np.ndarray:
    """Return the positions of these runs' peers, as runs x MOST_PEERS padded with NO_PEER.

    They are of a run's own study. Only a study that is too small for anyone to have enough peers borrows from the
    others on its instrument, so that the verdicts of any other study rest on that study alone.
    """
    peers = nearest_peers(history[_NARROW_KIND[scope]].to_numpy(), positions)
    in_study = history["in_study"].to_numpy()
    has_too_few = np.bincount(in_study)[in_study[positions]] <= MIN_PEERS
    peers[has_too_few] = nearest_peers(history[_WIDE_KIND[scope]].to_numpy(), positions[has_too_few])
    return peers


def has_borrowed_peers(history: pd.DataFrame, peers: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return for each of these runs whether any of its `peers_of` is from another study."""
    study = pd.factorize(history["study"])[0]
    return ((study[peers] != study[positions, None]) & (peers != NO_PEER)).any(axis=1)


def guide_groups_of(history: pd.DataFrame, scope: Scope) -> list[GuideGroup]:
    """Return the guide runs that fix the limits of this scope's metrics, each set with the runs that it guides."""
    return guide_groups(history[_GUIDE_KIND[scope]].to_numpy(), history["guide_set"].to_numpy())


def _with_padded_numbers(name: str) -> str:
    """Pad a name's numbers with zeros, so that run 2 sorts before run 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(_PADDED_DIGITS), name)


def _study_names(runs: pd.DataFrame) -> pd.Series:
    """Name each run's study. Runs that are alone in theirs borrow each other, by organism and laboratory."""
    laboratory = (" from " + runs["laboratory"]).fillna("")
    single_runs = "single runs of " + runs["organism"] + laboratory
    has_company = runs["study"].duplicated(keep=False)
    # The word is that of the released names of series, by which programs choose them.
    return ("experiment " + runs["study"]).where(has_company, single_runs)


def _number_combinations(columns: list[pd.Series]) -> np.ndarray:
    """Return a number for each row, which rows share if they agree in all the columns. Missing values agree."""
    codes = [pd.factorize(values)[0] for values in columns]
    _, numbers = np.unique(codes, axis=1, return_inverse=True)
    return numbers.ravel()
