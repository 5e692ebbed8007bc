"""Precursors' spectra, as a matrix of runs by ions each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ionrepo.queries.arrays import arrays
from ionrepo.schema.session import Connection, column

# These report whatever they find. The others report a library's fragments, and say nothing of the rest.
_OPEN_SEARCHES = ["PLGS", "MaxQuant", "Sage", "plain", "ionrepo"]


@dataclass(frozen=True)
class Replicates:
    precursor_id: int
    run_ids: np.ndarray
    ion_ids: np.ndarray
    spectra: np.ndarray  # as `science.patterns` takes them


def peaks(
    db: Connection, precursor_ids: list[int], run_ids: list[int], *, curated: bool = True
) -> dict[str, np.ndarray]:
    """precursor_id, run_id, ion_id and intensity of every named ion, with or without signal."""
    return arrays(
        db,
        "precursor_id run_id ion_id intensity",
        f"""SELECT * FROM (
                SELECT precursor_id, run_id, unnest(ion_ids) AS ion_id, unnest(intensities) AS intensity
                FROM {"curated_observation" if curated else "observation"}
                WHERE precursor_id = ANY(%s) AND run_id + 0 = ANY(%s::int[])) p
            WHERE ion_id <> 0""",
        [precursor_ids, run_ids],
    )


def replicates(
    db: Connection, precursor_ids: list[int], run_ids: list[int], *, curated: bool = True
) -> Iterator[Replicates]:
    found = peaks(db, precursor_ids, run_ids, curated=curated)
    is_open = np.isin(found["run_id"], column(db, "SELECT id FROM run WHERE software = ANY(%s)", [_OPEN_SEARCHES]))
    order = np.argsort(found["precursor_id"], kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(found["precursor_id"][order])) + 1) if len(order) else []:
        (runs, row), (ions, place) = (np.unique(found[name][own], return_inverse=True) for name in ("run_id", "ion_id"))
        spectra = np.full((len(runs), len(ions)), np.nan)
        spectra[np.unique(row[is_open[own]])] = 0
        spectra[row, place] = found["intensity"][own]
        yield Replicates(int(found["precursor_id"][own[0]]), runs, ions, spectra)
