"""A few precursors' spectra, run by run."""

import numpy as np

from ionrepo.queries.observations import MEASURED, open_runs, read_observations
from ionrepo.schema.session import Connection
from ionrepo.science.observations import Replicates, stacks


def peaks(db: Connection, precursor_ids: list[int], run_ids: list[int]) -> dict[str, np.ndarray]:
    """precursor_id, run_id, ion_id and intensity of every named ion, with or without signal, flagged or not."""
    found = read_observations(db, precursor_ids, run_ids, source=MEASURED)
    columns = {name: own.astype(np.int64)[found.row_of_peak] for name, own in found.rows.items()} | found.peaks
    return {name: own[found.peaks["ion_id"] != 0] for name, own in columns.items()}


def replicates(db: Connection, precursor_ids: list[int], run_ids: list[int]) -> list[Replicates]:
    """Each precursor's matrix of runs by ions, in the order of their ids."""
    found = stacks(read_observations(db, precursor_ids, run_ids), open_runs(db))
    each = (stack[place] for stack in found for place in range(len(stack.spectra)))
    return sorted(each, key=lambda own: own.precursor_id)
