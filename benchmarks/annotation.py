"""Explained intensity and false annotations on identified spectra, and agreement with mzPAF's examples."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from data import SHARED
from measure import report, seconds
from spectrum_utils.spectrum import MsmsSpectrum

import ionrepo
from ionrepo.science.annotation.false_annotations import InsertionCounts, insertion_test
from ionrepo.science.spectra.scans import Scan
from ionrepo.workflows.annotation.annotated_spectra import (
    Annotator,
    Identified,
    donors_of,
    identified_spectra,
    peak_columns,
)

_Method = Callable[[Identified], Iterable[int]]  # gives the positions of the peaks that it names

# Each folder of spectra, with a pattern for the file that identifies them.
_IDENTIFICATIONS = {
    "k13": "dda/metamorpheus_k13/K13_slice_msms.txt",
    "ms2rescore_hct116": "dda/ms2rescore/msms_sample.txt",
    "proteometools": "spectra/proteometools/*.pep.xml",
}
_TOLERANCE_PPM = 20
_TRIALS_OF_A_SPECTRUM = 5


def explained(work: Path) -> None:
    """Report the intensity that each method explains, how many foreign peaks it names, and ionrepo's speed."""
    annotator = Annotator.of(rules=None, tolerance=f"{_TOLERANCE_PPM}ppm", top=None)
    methods: dict[str, _Method] = {
        "b and y": lambda spectrum: (label.peak for label in annotator.labels(spectrum) if label.is_backbone),
        "spectrum_utils": _named_by_spectrum_utils,
        "ionrepo": lambda spectrum: (label.peak for label in annotator.labels(spectrum)),
    }
    for folder, pattern in _IDENTIFICATIONS.items():
        identifications = next(SHARED.glob(pattern))
        spectra = identified_spectra([SHARED / "spectra" / folder], identifications, max_q=0.01, scratch=work)
        for name, method in methods.items():
            shares = [_explained_share(spectrum, method) for spectrum in spectra]
            median, worst_tenth = np.quantile(shares, [0.5, 0.1])
            false_share = _false_share(spectra, method, annotator)
            report(
                f"{folder}, {len(spectra)} spectra: {name}",
                f"{median:.1%} explained (worst tenth {worst_tenth:.1%}), {false_share:.1%} false",
            )
        naming_s = seconds(partial(_name_peaks, spectra, annotator))
        report(f"{folder}: spectra named a second", f"{len(spectra) / naming_s:,.0f}")


def _named_by_spectrum_utils(spectrum: Identified) -> list[int]:
    """Return the peaks that it names, given losses and a, b, y, immonium, internal and precursor ions."""
    # Modifications are given by mass, as it would look their names up on the network.
    template = re.sub(r"\[UNIMOD:\d+\]", "[{:+.5f}]", spectrum.peptide.proforma)
    proforma = template.format(*(modification.mass for _, modification in spectrum.peptide.modifications))
    theirs = MsmsSpectrum("", 0, spectrum.charge, spectrum.scan.mz, spectrum.scan.intensity)
    theirs.annotate_proforma(
        proforma, _TOLERANCE_PPM, "ppm", "abyImp", max_ion_charge=spectrum.charge, neutral_losses=True
    )
    return [peak for peak, names in enumerate(theirs.annotation) if names.fragment_annotations]


def _explained_share(spectrum: Identified, method: _Method) -> float:
    intensity = spectrum.scan.intensity
    return intensity[list(set(method(spectrum)))].sum() / intensity.sum()


def _false_share(spectra: list[Identified], method: _Method, annotator: Annotator) -> float:
    """Return the share of peaks from other peptides' spectra that the method names, when they are inserted."""
    donors = donors_of(spectra, annotator)
    random = np.random.default_rng(0)

    def trial(spectrum: Identified) -> InsertionCounts:
        def named_peaks(scan: Scan) -> Iterable[int]:
            return method(replace(spectrum, scan=scan))

        return insertion_test(
            spectrum.scan, spectrum.peptide.sequence, donors, named_peaks, annotator.tolerance, random
        )

    trials = [trial(spectrum) for spectrum in spectra * _TRIALS_OF_A_SPECTRUM]
    return sum(counts.n_false for counts in trials) / sum(counts.n_inserted for counts in trials)


def _name_peaks(spectra: list[Identified], annotator: Annotator) -> None:
    for spectrum in spectra:
        peak_columns(spectrum.scan, annotator.labels(spectrum))


def examples(work: Path) -> None:
    """Report for the example spectra of mzPAF's specification how ionrepo's names compare, and which differ."""
    for file in sorted(SHARED.glob("libraries/mzpaf/Example[1236]*")):
        title, *rows = file.read_text().splitlines()
        precursor = title.rpartition(":")[2]
        annotated = ionrepo.Repository.annotate(precursor, file)
        counts = Counter[str]()
        differences = []
        for row, mz, our_names in zip(rows, annotated["mz"], annotated["mzpaf"], strict=True):
            their_name = row.split()[3].split(",")[0]
            outcome = _compare_names(their_name, our_names)
            counts[outcome] += 1
            if outcome == "differ":
                differences.append(f"{mz:.3f} {their_name.split('/')[0]} / {our_names.split('/')[0]}")
        report(file.stem, dict(counts.most_common()))
        report("theirs / ours", "; ".join(differences))


def _compare_names(their_name: str, our_names: str) -> str:
    """Return how the example's first name for a peak relates to ours, which are a list with the best first."""
    if their_name.startswith(("?", "0@")):  # the second is a contaminant's ion
        return "neither" if our_names == "?" else "only ours"
    if our_names == "?":
        return "only theirs"
    theirs = _sorted_parts(their_name)
    best, *alternatives = map(_sorted_parts, our_names.split(","))
    if theirs == best:
        return "same"
    return "our alternative" if theirs in alternatives else "differ"


def _sorted_parts(name: str) -> list[str]:
    """Return a name's ion, single losses and charge, which are the same for two spellings of one ion."""
    name = re.sub(r"^\d+@|/.*", "", name)  # the analyte's number and the mass error
    name = name.replace("-H3PO4", "-H2O-HPO3").replace("-2H3PO4", "-2H2O-2HPO3")
    name = re.sub(r"-(?P<count>\d)(?P<formula>[A-Z]\w+)", lambda loss: f"-{loss['formula']}" * int(loss["count"]), name)
    return sorted(re.split(r"(?=[-+^])", name))
