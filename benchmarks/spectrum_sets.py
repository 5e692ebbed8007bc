"""Seven sets of real spectra from different instruments, for `prediction.transfer`."""

import math
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from data import SHARED, TIMSTOF_REPORT

import ionrepo
from ionrepo.api.options import no_progress
from ionrepo.queries.prediction.training_spectra import checking_examples, measured_examples
from ionrepo.queries.selection.libraries import select_libraries
from ionrepo.science.chemistry.fragment_ions import Ion
from ionrepo.science.chemistry.peptidoforms import Peptidoform
from ionrepo.science.prediction.ladders import Example, to_ladder
from support.spectra import read_deepphospho

_LIBRARIES = SHARED / "libraries"
_MOST_SPECTRA = 3000  # of a set
_FEWEST_IONS = 4


def spectrum_sets(work: Path) -> dict[str, list[Example]]:
    """Return each set's spectra by its name. A large set is thinned evenly."""
    dia = _deepphospho(next(_LIBRARIES.glob("deepphospho/*RPE1_DIA*")))
    sets = {
        "RPE1 DDA": _deepphospho(next(_LIBRARIES.glob("deepphospho/*RPE1_DDA*"))),
        "RPE1 DIA": [example._replace(is_reported=example.ladder > 0) for example in dia],
        "milk": _pdeep(next(_LIBRARIES.glob("pdeep/00603*"))),
    }
    sets |= _uploaded_sets(work)
    return {name: examples[:: math.ceil(len(examples) / _MOST_SPECTRA)] for name, examples in sets.items()}


def _uploaded_sets(work: Path) -> dict[str, list[Example]]:
    """Return the sets that ionrepo can read itself. Each is stored with its name as the instrument."""
    with tempfile.TemporaryDirectory(dir=work) as folder, ionrepo.connect(folder) as repo:
        repo.upload(SHARED / "dda/quantmsio/msms.txt", organism="human", tissue="unknown", instrument="HeLa")
        repo.upload(_LIBRARIES / "nist-bsa_consensus.msp.gz", library=True, instrument="BSA")
        repo.upload(TIMSTOF_REPORT, organism="human", tissue="unknown", instrument="timsTOF")
        repo.upload(SHARED / "dia/spectronaut/yeast_lip", organism="yeast", tissue="unknown", instrument="yeast DIA")
        return {
            "HeLa": _of_runs(repo, "HeLa"),
            "BSA": _of_library(repo, "BSA"),
            "timsTOF": _of_runs(repo, "timsTOF"),
            "yeast DIA": _of_runs(repo, "yeast DIA"),
        }


def _of_runs(repo: ionrepo.Repository, instrument: str) -> list[Example]:
    with repo._asking({"instrument": instrument}) as (db, run_ids):
        by_dataset = checking_examples(
            db, run_ids, are_wanted=lambda precursors: np.ones(len(precursors), bool), progress=no_progress
        )
    (examples,) = by_dataset.values()
    return examples


def _of_library(repo: ionrepo.Repository, instrument: str) -> list[Example]:
    with repo._asking({}) as (db, _):
        library_ids = select_libraries(db, {"instrument": instrument})
        return measured_examples(db, run_ids=[], library_ids=library_ids, progress=no_progress).examples


def _deepphospho(file: Path) -> list[Example]:
    """Return the spectra of the unmodified precursors."""
    examples = []
    for name, intensities in read_deepphospho(file).items():
        precursor = re.fullmatch(r"@(?P<sequence>[A-Z]+)\.(?P<charge>\d)", name)
        if precursor:
            peaks = [(ion.removesuffix("-Noloss"), intensity) for ion, intensity in intensities.items()]
            examples.append(_example(precursor["sequence"], int(precursor["charge"]), peaks))
    return list(filter(_is_usable, examples))


def _pdeep(file: Path) -> list[Example]:
    """Return the first spectrum of each unmodified precursor."""
    rows = pd.read_csv(file, sep="\t", index_col=False).fillna("").query("modinfo == ''")
    rows = rows.assign(charge=rows["spec"].str.split(".").str[-3]).drop_duplicates(["peptide", "charge"])
    examples = []
    for row in rows.itertuples():
        peaks = re.findall(r"([^;,]+),([^;,]+)", row.b + row.y)  # a list like y5+1,830.5;y6+1,92.0;
        examples.append(_example(row.peptide, int(row.charge), peaks))
    return list(filter(_is_usable, examples))


def _example(sequence: str, charge: int, peaks: Iterable[tuple[str, str | float]]) -> Example:
    """Return a spectrum from pairs of a name and an intensity. Only names like y5+1 count."""
    intensities = {}
    for name, intensity in peaks:
        ion = re.fullmatch(r"(?P<series>[by])(?P<ordinal>\d+)\+(?P<charge>\d)", name)
        if ion:
            intensities[Ion(ion["series"], int(ion["ordinal"]), int(ion["charge"]))] = float(intensity)
    ladder = to_ladder(len(sequence), intensities, intensities.values())
    return Example(peptide=Peptidoform(sequence), charge=charge, ladder=ladder)


def _is_usable(example: Example) -> bool:
    """Tell whether a spectrum has enough ions, and no cysteine, whose state these files do not give."""
    return "C" not in example.peptide.sequence and np.count_nonzero(example.ladder) >= _FEWEST_IONS
