"""Explained intensity and false annotations on identified spectra, and agreement with mzPAF's examples."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from data import SHARED
from measure import report, seconds
from spectrum_utils.spectrum import MsmsSpectrum

import ionrepo
from ionrepo.science.annotation.false_annotations import insertion_test
from ionrepo.workflows.annotation.annotated_spectra import (
    Annotator,
    Identified,
    donors_of,
    identified_spectra,
    peak_columns,
)

_SETS = {
    "k13": "dda/metamorpheus_k13/K13_slice_msms.txt",
    "ms2rescore_hct116": "dda/ms2rescore/msms_sample.txt",
    "proteometools": "spectra/proteometools/*.pep.xml",
}


def by_spectrum_utils(own: Identified) -> list[int]:
    """With all that it offers for these spectra: a, b, y, immonium, internal and precursor ions, and its losses."""
    written = re.sub(r"\[UNIMOD:(\d+)\]", "[{:+.5f}]", own.peptide.proforma)
    written = written.format(*(entry.mass for _, entry in own.peptide.modifications))  # names need the network
    spectrum = MsmsSpectrum("", 0, own.charge, own.scan.mz, own.scan.intensity)
    spectrum.annotate_proforma(written, 20, "ppm", "abyImp", max_ion_charge=own.charge, neutral_losses=True)
    return [peak for peak, names in enumerate(spectrum.annotation) if names.fragment_annotations]


def _judge(spectra: list[Identified], annotator: Annotator, named: Callable[[Identified], Iterable[int]]) -> str:
    donors, random = donors_of(spectra, annotator), np.random.default_rng(0)
    shares = [own.scan.intensity[list(set(named(own)))].sum() / own.scan.intensity.sum() for own in spectra]
    trials = [
        insertion_test(
            own.scan,
            own.peptide.sequence,
            donors,
            lambda scan, own=own: named(replace(own, scan=scan)),
            annotator.tolerance,
            random,
        )
        for own in spectra * 5
    ]
    n_false, n_inserted = np.sum(trials, axis=0)
    median, worst = np.quantile(shares, [0.5, 0.1])
    return f"{median:.1%} explained (worst tenth {worst:.1%}), {n_false / n_inserted:.1%} false"


def explained(work: Path) -> None:
    annotator = Annotator.of(None, "20ppm", None)
    methods = {
        "b and y": lambda own: (label.peak for label in annotator.labels(own) if label.is_backbone),
        "spectrum_utils": by_spectrum_utils,
        "ionrepo": lambda own: (label.peak for label in annotator.labels(own)),
    }
    for name, identifications in _SETS.items():
        spectra = identified_spectra([SHARED / "spectra" / name], next(SHARED.glob(identifications)), 0.01, work)
        for method, named in methods.items():
            report(f"{name}, {len(spectra)} spectra: {method}", _judge(spectra, annotator, named))
        (spent,) = seconds(lambda spectra=spectra: [peak_columns(own.scan, annotator.labels(own)) for own in spectra])
        report(f"{name}: spectra named a second", f"{len(spectra) / spent:,.0f}")


def _parts(name: str) -> tuple[str, ...]:
    """The same for two spellings of one ion."""
    name = re.sub(r"^\d+@|/.*", "", name).replace("-H3PO4", "-H2O-HPO3").replace("-2H3PO4", "-2H2O-2HPO3")
    name = re.sub(r"-(\d)([A-Z]\w+)", lambda found: f"-{found[2]}" * int(found[1]), name)
    return tuple(sorted(re.split(r"(?=[-+^])", name)))


def examples(work: Path) -> None:
    for file in sorted(SHARED.glob("libraries/mzpaf/Example[1236]*")):
        title, *rows = file.read_text().splitlines()
        ours = ionrepo.Repository.annotate(title.rpartition(":")[2], file)
        counts, differing = Counter[str](), []
        for row, mz, names in zip(rows, ours["mz"], ours["mzpaf"], strict=True):
            theirs, own = row.split()[3].split(",")[0], list(map(_parts, names.split(",")))
            if theirs.startswith(("?", "0@")):
                counts["only ours" if names != "?" else "neither"] += 1
            elif names == "?":
                counts["only theirs"] += 1
            elif _parts(theirs) in own:
                counts["same" if _parts(theirs) == own[0] else "our alternative"] += 1
            else:
                counts["differ"] += 1
                differing.append(f"{mz:.3f} {theirs.split('/')[0]} / {names.split('/')[0]}")
        report(file.stem, dict(counts.most_common()))
        report("theirs / ours", "; ".join(differing))
