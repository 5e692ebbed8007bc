"""Real spectra of peptides that a repository lacks, as the background of simulated raw runs."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from data import SHARED

from ionrepo.loaders.scans.files import read_scans
from ionrepo.loaders.sources.files import one_source
from ionrepo.science.spectra.scans import Scan
from support.dia import spectra_of
from support.spectra import read_deepphospho

_FOLDERS = ("velos_hek293", "k13", "ms2rescore_hct116")
_FEWEST_PEAKS = 20
_MOST_PEAKS = 120
# A scan is taken for a stored precursor's if it has so many of its strongest ions, within these tolerances.
_STRONGEST_IONS = 6
_FEWEST_SHARED_IONS = 4
_PRECURSOR_TOLERANCE_MZ = 2
_FRAGMENT_TOLERANCE = 25e-6
# DeepPhospho writes modified residues as digits.
_TO_PROFORMA = str.maketrans(
    {"1": "M[UNIMOD:35]", "2": "S[UNIMOD:21]", "3": "T[UNIMOD:21]", "4": "Y[UNIMOD:21]", "C": "C[UNIMOD:4]"}
)
_TO_BARE_SEQUENCE = str.maketrans("1234I", "MSTYL")


def interfering_spectra(stored: pd.DataFrame) -> pd.DataFrame:
    """Return real MS2 scans and library spectra, as `spectra_of` would, but for those of the stored peptides.

    `stored` has a row for each run's ion, with a precursor's strongest first.
    """
    scans = _foreign_scans(stored)
    library = _foreign_library_spectra(stored)
    library["spectrum"] += scans["spectrum"].max() + 1
    return pd.concat([scans, library])


def _real_scans() -> Iterator[Scan]:
    files = [file for folder in _FOLDERS for file in SHARED.glob(f"spectra/{folder}/*.m[zg]*")]
    for file in sorted(files):
        yield from (scan for scan in read_scans(one_source(file)) if scan.charges and len(scan.mz) >= _FEWEST_PEAKS)


def _foreign_scans(stored: pd.DataFrame) -> pd.DataFrame:
    known = (
        spectra_of(stored.drop_duplicates(["peptidoform", "charge", "ion"])).groupby("spectrum").head(_STRONGEST_IONS)
    )
    known_spectrum = known["spectrum"].to_numpy()
    known_precursor_mz = known["precursor_mz"].to_numpy()
    known_mz = known["mz"].to_numpy()

    def is_of_stored_precursor(scan: Scan) -> bool:
        is_near = np.abs(known_precursor_mz - scan.precursor_mz) < _PRECURSOR_TOLERANCE_MZ
        is_in_scan = (np.abs(scan.mz / known_mz[is_near, None] - 1) < _FRAGMENT_TOLERANCE).any(axis=1)
        return np.bincount(known_spectrum[is_near], is_in_scan, minlength=1).max() >= _FEWEST_SHARED_IONS

    spectra = []
    for number, scan in enumerate(scan for scan in _real_scans() if not is_of_stored_precursor(scan)):
        strongest = np.argsort(-scan.intensity)[:_MOST_PEAKS]
        peaks = {
            "spectrum": number,
            "precursor_mz": scan.precursor_mz,
            "charge": scan.charges[0],
            "mz": scan.mz[strongest],
            "intensity": scan.intensity[strongest],
            "fragment_charge": 0,
        }
        spectra.append(pd.DataFrame(peaks))
    return pd.concat(spectra, ignore_index=True)


def _foreign_library_spectra(stored: pd.DataFrame) -> pd.DataFrame:
    """Return DeepPhospho's holdout spectra of other sequences than the stored ones."""
    known = set(stored["sequence"].str.replace("I", "L"))
    rows = []
    for name, peaks in read_deepphospho(next(SHARED.glob("libraries/deepphospho/*Holdout*.zip"))).items():
        precursor = re.fullmatch(r"@(?P<residues>[A-Z1-4]{7,25})\.(?P<charge>[23])", name)
        if not precursor or precursor["residues"].translate(_TO_BARE_SEQUENCE) in known:
            continue
        peptidoform = precursor["residues"].translate(_TO_PROFORMA)
        for peak_name, intensity in peaks.items():
            ion = re.fullmatch(r"(?P<name>[by]\d+)\+(?P<charge>[12])-Noloss", peak_name)
            if ion:
                rows.append((peptidoform, int(precursor["charge"]), f"{ion['name']}^{ion['charge']}", intensity))
    return spectra_of(pd.DataFrame(rows, columns=["peptidoform", "charge", "ion", "intensity"]))
