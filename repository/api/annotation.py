"""The methods that name peaks. They need no repository, and can be called on the class."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from ionrepo.api.declaration import Option, declare
from ionrepo.api.options import (
    PathLike,
    Paths,
    PictureFile,
    Progress,
    as_paths,
    no_progress,
)
from ionrepo.reports.outputs import require_output
from ionrepo.schema.runtime.errors import (
    InputError,
)
from ionrepo.schema.runtime.files import scratch_folder

if TYPE_CHECKING:
    from ionrepo.reports.tables import Table


if TYPE_CHECKING:
    from ionrepo.science.spectra.scans import Scan

Tolerance = Annotated[str, Option("In ppm, or as in 0.5Da.", metavar="SIZE")]
RuleFile = Annotated[PathLike | None, Option("A table of rules that add to the built-in ones.")]
TopPeaks = Annotated[int | None, Option("Keep only so many peaks per 100 m/z.", minimum=1, label="Peaks per 100 m/z")]


class Annotation:
    @staticmethod
    @declare(command="annotate")
    def annotate(
        peptide: str,
        spectrum: PathLike | Iterable[tuple[float, float]],
        *,
        scan: Annotated[int | None, Option("The scan to take from an mzML or MGF file.", is_local=True)] = None,
        tolerance: Tolerance = "20ppm",
        rules: RuleFile = None,
        top: TopPeaks = None,
        output: PictureFile = None,
    ) -> "Table":
        """Name the peaks of a spectrum in mzPAF.

        The peptide is written like LVNELTEFAK/2. The spectrum is a peak list's file, an mzML or MGF file, or in Python
        pairs of m/z and intensity. The answer has a row per peak.
        """
        from ionrepo.workflows.annotation.annotated_spectra import Annotator, annotate_spectrum

        require_output(output, rules, spectrum)
        annotator = Annotator.of(rules, tolerance, top)
        table = annotate_spectrum(peptide, _read_spectrum(spectrum, scan), annotator)
        if output is not None:
            from ionrepo.reports import answers

            answers.annotated(table).save(output)
        return table

    @staticmethod
    @declare(command="annotate")
    def annotate_runs(
        *spectra: Paths,
        identifications: Annotated[
            PathLike, Option("For whole runs: pepXML, msms.txt, psmtsv, or a table of scans, peptides and charges.")
        ],
        max_q: Annotated[
            float, Option("The highest q-value of an identification.", minimum=0, maximum=1, metavar="Q")
        ] = 0.01,
        per_peak: Annotated[bool, Option("For whole runs: a row per peak, not per spectrum.")] = False,
        tolerance: Tolerance = "20ppm",
        rules: RuleFile = None,
        top: TopPeaks = None,
        output: PictureFile = None,
        progress: Progress = no_progress,
    ) -> "Table":
        """Name the peaks of the identified spectra in mzML or MGF files.

        The answer has a row per spectrum.
        """
        from ionrepo.workflows.annotation.annotated_spectra import Annotator, annotate_spectra, identified_spectra

        paths = as_paths(spectra)
        require_output(output, paths, identifications, rules)
        annotator = Annotator.of(rules, tolerance, top)
        with scratch_folder() as scratch:
            progress("Reading the spectra", 0, 1)
            identified = identified_spectra(paths, Path(identifications), max_q, scratch)
        table = annotate_spectra(identified, annotator, per_peak=per_peak, progress=progress)
        if output is not None:
            from ionrepo.reports import answers

            answers.explained(table).save(output)
        return table

    @staticmethod
    def annotation_rules() -> str:
        """Return the built-in table of rules, with a description of its notation."""
        from ionrepo.loaders.scans.rule_tables import built_in_text

        return built_in_text()


def _read_spectrum(spectrum: PathLike | Iterable[tuple[float, float]], scan: int | None) -> "Scan":
    import numpy as np

    from ionrepo.loaders.scans.files import read_one
    from ionrepo.loaders.scans.peaks import checked_scan
    from ionrepo.loaders.sources.files import one_source

    if isinstance(spectrum, str | os.PathLike):
        return read_one(one_source(Path(spectrum)), scan)
    pairs = np.array(spectrum if hasattr(spectrum, "shape") else list(spectrum), float)
    if pairs.shape[1:] != (2,):
        raise InputError("A spectrum is a file, or pairs of m/z and intensity.")
    return checked_scan("The spectrum", 1, pairs[:, 0], pairs[:, 1])
