"""The methods that name peaks. They need no repository, and can be called on the class."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from ionrepo.api.base import PathLike, Progress, as_paths, no_progress
from ionrepo.reports.outputs import require_output
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import scratch_folder

if TYPE_CHECKING:
    from pandas import DataFrame


class Annotation:
    @staticmethod
    def annotate(
        peptide: str,
        spectrum: PathLike | Iterable[tuple[float, float]],
        *,
        scan: int | None = None,
        tolerance: str = "20ppm",
        rules: PathLike | None = None,
        top: int | None = None,
        output: PathLike | None = None,
    ) -> "DataFrame":
        """Name a spectrum's peaks in mzPAF: a row per peak. `peptide` is written like LVNELTEFAK/2.

        `spectrum` is a peak list's file, an mzML or MGF file with a `scan`, or pairs of m/z and intensity. `rules` is
        a table that adds to `annotation_rules`. `top` keeps only so many peaks per 100 m/z.
        """
        import numpy as np

        from ionrepo.loaders.scans.files import read_one
        from ionrepo.loaders.scans.peaks import checked_scan
        from ionrepo.loaders.sources.files import one_source
        from ionrepo.workflows.annotation.annotated_spectra import Annotator, one_spectrum

        require_output(output, rules, spectrum)
        annotator = Annotator.of(rules, tolerance, top)
        if isinstance(spectrum, str | os.PathLike):
            measured = read_one(one_source(Path(spectrum)), scan)
        else:
            pairs = np.array(spectrum if hasattr(spectrum, "shape") else list(spectrum), float)
            if pairs.shape[1:] != (2,):
                raise InputError("A spectrum is a file, or pairs of m/z and intensity.")
            measured = checked_scan("The spectrum", 1, *pairs.T)
        table = one_spectrum(peptide, measured, annotator)
        if output is not None:
            from ionrepo.reports import answers

            answers.annotated(table).save(output)
        return table

    @staticmethod
    def annotate_runs(
        *spectra: PathLike | Iterable[PathLike],
        identifications: PathLike,
        max_q: float = 0.01,
        per_peak: bool = False,
        tolerance: str = "20ppm",
        rules: PathLike | None = None,
        top: int | None = None,
        output: PathLike | None = None,
        progress: Progress = no_progress,
    ) -> "DataFrame":
        """Annotate the identified spectra of mzML or MGF files: a row per spectrum, or `per_peak`.

        `identifications` is pepXML, msms.txt, psmtsv, the table of `search`, or any with scan, peptide and charge.
        """
        from ionrepo.workflows.annotation.annotated_spectra import Annotator, identified_spectra, whole_runs

        require_output(output, paths := as_paths(spectra), identifications, rules)
        annotator = Annotator.of(rules, tolerance, top)
        with scratch_folder() as scratch:
            progress("Reading the spectra", 0, 1)
            found = identified_spectra(paths, Path(identifications), max_q, scratch)
        table = whole_runs(found, annotator, per_peak, progress)
        if output is not None:
            from ionrepo.reports import answers

            answers.explained(table).save(output)
        return table

    @staticmethod
    def annotation_rules() -> str:
        """The built-in table of rules, with a description of its notation."""
        from ionrepo.loaders.scans.rule_tables import built_in_text

        return built_in_text()
