"""The method that searches raw spectra. It needs the extra `spectra`."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from ionrepo.api.base import Filters, Names, PathLike, Progress, as_names, as_paths, no_progress
from ionrepo.api.uploads import Uploads
from ionrepo.reports.outputs import require_output
from ionrepo.schema.runtime.errors import InputError, require_extra
from ionrepo.schema.runtime.files import scratch_folder

if TYPE_CHECKING:
    from pandas import DataFrame


class Search(Uploads):
    def search(
        self,
        *spectra: PathLike | Iterable[PathLike],
        fasta: PathLike | None = None,
        use_repository: bool = True,
        predict: bool = True,
        model: PathLike | None = None,
        enzyme: str = "trypsin/p",
        missed_cleavages: int = 2,
        fixed: Names = ("Carbamidomethyl@C",),
        variable: Names = ("Oxidation@M",),
        max_variable: int = 2,
        precursor_tolerance: str = "20ppm",
        tolerance: str = "20ppm",
        chimeric: Literal["clone", "subtract", "off"] = "clone",
        score: Literal["combined", "andromeda", "demix"] = "combined",
        max_q: float = 0.01,
        decoys: bool = False,
        shift: str | None = None,
        pin: PathLike | None = None,
        upload: bool = False,
        replace: bool = False,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """Identify the spectra of mzML or MGF files: a row per match that passes `max_q`, as does its peptide.

        Candidates come from the repository, from a `fasta`, or both; then the FASTA's other peptides get predicted
        spectra. `shift` moves all precursors, as in "30ppm", for a control that should find nothing. `pin` is a file
        for Percolator. With `upload`, each file becomes a run: organism, tissue, experiment, laboratory, instrument
        and condition then describe it, and of these only the organism still filters the repository.
        """
        require_output(pin, paths := as_paths(spectra), fasta, model)
        require_extra("spectra", "numba", "sklearn")
        from ionrepo.loaders.formats.fasta import Proteome
        from ionrepo.loaders.scans.files import find_runs
        from ionrepo.loaders.upload import upload as store
        from ionrepo.queries.search.known_peptides import KnownPeptides
        from ionrepo.science.spectra.scans import Tolerance
        from ionrepo.workflows.arguments import Cleavage, mass_tolerance_of, placements, tolerance_of
        from ionrepo.workflows.prediction import models
        from ionrepo.workflows.search import search, search_outputs

        if not 0 <= max_q <= 1:
            raise InputError("--max-q lies between 0 and 1.")
        settings = search.Settings(
            Proteome.read(Path(fasta)) if fasta else None,
            Cleavage.of(enzyme, missed_cleavages, as_names([fixed])),
            *(
                placements(as_names([variable])),
                max_variable,
                mass_tolerance_of(precursor_tolerance),
                tolerance_of(tolerance),
            ),
            *(chimeric, score, tolerance_of(shift) if shift else Tolerance()),
        )
        if model and fasta and predict:
            models.load(Path(model))  # a damaged file is reported before the search
        selecting: dict[str, Any] = dict(filters)
        if upload and shift:
            raise InputError("--upload does not go with --shift.")
        metadata = self._describing(selecting) if upload else None
        with scratch_folder() as scratch:
            sources = find_runs(paths, scratch)
            with self._asking(selecting, may_be_empty=True) as (db, run_ids):
                known = (
                    search.known_besides(db, run_ids, selecting, sources)
                    if use_repository
                    else KnownPeptides(db, [], [])
                )
                hits, known = search.independent_hits(sources, settings, known, (jobs, scheduler), progress)
                trained = search.model_if_possible(known, selecting, model, progress) if fasta and predict else None
                progress("Scoring", 0, 1)
                found = search.best_matches(search.with_knowledge(hits, known, trained), settings, known.proteins())
            if pin:
                search_outputs.write_pin(found, Path(pin))
            table = search.accepted(found, max_q, decoys)
            if metadata:
                helped = bool(known.run_ids or known.library_ids or trained)
                request = search_outputs.upload_request(
                    sources, table, settings, helped, max_q, scratch, metadata, self._uploader()
                )
                with self._session() as db:
                    store(db, dataclasses.replace(request, replace=replace), progress)
        return table[search.COLUMNS]
