"""The question that identifies raw DDA spectra. It needs the extra `spectra`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Unpack

from ionrepo.api.declaration import Option, declare
from ionrepo.api.options import (
    Enzyme,
    Filters,
    FixedModifications,
    MissedCleavages,
    ModelFile,
    Names,
    PathLike,
    Paths,
    Progress,
    Scheduler,
    as_names,
    as_paths,
    no_progress,
)
from ionrepo.api.uploads import Uploads
from ionrepo.reports.outputs import require_output
from ionrepo.schema.runtime.errors import (
    InputError,
    require_extra,
)
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.schema.runtime.messages import option

if TYPE_CHECKING:
    from ionrepo.reports.tables import Table


class Search(Uploads):
    @declare(command="search")
    def search(
        self,
        *spectra: Annotated[Paths, Option("mzML or MGF files, or folders of them.", metavar="SPECTRA", needs_one=True)],
        fasta: Annotated[PathLike | None, Option("Search these proteins too. Decoys are made.")] = None,
        use_repository: Annotated[bool, Option("Search the repository's peptides.", flag="repository")] = True,
        predict: Annotated[bool, Option("Predict spectra for the FASTA's other peptides.")] = True,
        model: ModelFile = None,
        enzyme: Enzyme = "trypsin/p",
        missed_cleavages: MissedCleavages = 2,
        fixed: FixedModifications = ("Carbamidomethyl@C",),
        variable: Annotated[Names, Option("Variable modifications, or none.", metavar="NAME@WHERE")] = ("Oxidation@M",),
        max_variable: Annotated[int, Option("Variable modifications on one peptide.", minimum=0, maximum=3)] = 2,
        precursor_tolerance: Annotated[str, Option("Of the mass, in ppm or as in 0.5Da.", metavar="SIZE")] = "20ppm",
        tolerance: Annotated[str, Option("Of fragments, in ppm or as in 0.5Da.", metavar="SIZE")] = "20ppm",
        chimeric: Annotated[
            Literal["clone", "subtract", "off"], Option("How co-isolated peptides are looked for.")
        ] = "clone",
        score: Annotated[Literal["combined", "andromeda", "demix"], Option("What ranks the matches.")] = "combined",
        max_q: Annotated[
            float, Option("The highest q-value of a match, and of its peptide.", minimum=0, maximum=1, metavar="Q")
        ] = 0.01,
        decoys: Annotated[bool, Option("List decoy matches too.")] = False,
        shift: Annotated[
            str | None,
            Option("A control that should find nothing: move all precursors by 30ppm or 3m/z.", metavar="SIZE"),
        ] = None,
        pin: Annotated[PathLike | None, Option("Write all matches to this file, for Percolator.")] = None,
        upload: Annotated[bool, Option("Store each file as a run that the filters describe.")] = False,
        replace: Annotated[bool, Option("Overwrite a stored run of the same name.")] = False,
        jobs: Annotated[int | None, Option("Files to search at once. Default: one.", minimum=1, is_local=True)] = None,
        scheduler: Scheduler = None,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Identify raw spectra, with the repository's peptides, a FASTA or both.

        The answer has a row per accepted match.

        Where the files are stored as runs, the organism, tissue, study, experiment, laboratory, instrument and
        condition describe them. Of these, only the organism still filters the repository.
        """
        paths = as_paths(spectra)
        require_output(pin, paths, fasta, model)
        require_extra("spectra", "numba", "sklearn")
        from ionrepo.loaders.formats.fasta import Proteome
        from ionrepo.loaders.scans.files import find_runs
        from ionrepo.queries.search.known_peptides import KnownPeptides
        from ionrepo.science.spectra.scans import Tolerance
        from ionrepo.workflows.arguments import Cleavage, parse_mass_tolerance, parse_placements, parse_tolerance
        from ionrepo.workflows.prediction import models
        from ionrepo.workflows.search import database_search, search_outputs

        settings = database_search.Settings(
            proteome=Proteome.read(Path(fasta)) if fasta else None,
            cleavage=Cleavage.parse(enzyme, missed_cleavages, as_names(fixed)),
            variable=parse_placements(as_names(variable)),
            most_variable=max_variable,
            precursor_tolerance=parse_mass_tolerance(precursor_tolerance),
            fragment_tolerance=parse_tolerance(tolerance),
            chimeric=chimeric,
            score=score,
            shift=parse_tolerance(shift) if shift else Tolerance(),
        )
        is_predicting = bool(fasta and predict)
        if model and is_predicting:
            models.load(Path(model))  # a damaged file is reported before the search
        if upload and shift:
            raise InputError(f"A control is not stored: {option('upload')} does not go with {option('shift')}.")
        metadata, remaining_filters = self._split_filters(filters) if upload else (None, dict(filters))
        with scratch_folder() as scratch:
            sources = find_runs(paths, scratch)
            with self._asking(remaining_filters, may_be_empty=True) as (db, run_ids):
                if use_repository:
                    known = database_search.known_without_namesakes(db, run_ids, remaining_filters, sources)
                else:
                    known = KnownPeptides(db, [], [])
                hits, known = database_search.independent_hits(
                    sources, settings, known, progress, jobs=jobs, scheduler=scheduler
                )
                trained = (
                    database_search.model_if_possible(known, remaining_filters, model, progress)
                    if is_predicting
                    else None
                )
                progress("Scoring", 0, 1)
                matches = database_search.best_matches(
                    database_search.with_knowledge(hits, known, trained), settings, known.proteins()
                )
            if pin:
                search_outputs.write_pin(matches, Path(pin))
            table = database_search.accepted_matches(matches, max_q, with_decoys=decoys)
            if metadata:
                was_helped = bool(known.run_ids or known.library_ids or trained)
                request = search_outputs.upload_request(
                    sources,
                    table,
                    settings,
                    is_helped=was_helped,
                    max_q=max_q,
                    scratch=scratch,
                    metadata=metadata,
                    uploader=self._uploader(),
                )
                self._store_found(request, progress, replace=replace)
        return table[database_search.COLUMNS]
