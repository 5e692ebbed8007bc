"""The question that looks for ion maps in a sample. Raw spectra need the extra `spectra`."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Unpack

from ionrepo.api.declaration import Option, declare
from ionrepo.api.options import (
    Filters,
    IncludeFlagged,
    IncludeUnconfident,
    Jobs,
    MapPeptides,
    Names,
    PathLike,
    PictureFile,
    Progress,
    Scheduler,
    SkipUnknown,
    as_names,
    no_progress,
)
from ionrepo.api.uploads import Uploads
from ionrepo.reports.outputs import require_output
from ionrepo.schema.runtime.errors import (
    InputError,
    NotFoundError,
    require_extra,
)
from ionrepo.schema.runtime.files import replacing, scratch_folder
from ionrepo.schema.runtime.messages import option, task

if TYPE_CHECKING:
    from pandas import DataFrame

    from ionrepo.reports.tables import Table


if TYPE_CHECKING:
    from ionrepo.workflows.dia.raw_outputs import Outcome

_FRAGMENTS = 3  # a peptide's, in a map
_RAW_FRAGMENTS = 6  # in raw spectra, where more traces tell a peak from noise


class Matching(Uploads):
    @declare(command="match")
    def match(
        self,
        path: Annotated[
            PathLike,
            Option(
                "DIA or PRM as mzML, search results, or a table of precursor_mz, product_mz, rt_min and intensity.",
                metavar="PATH",
            ),
        ],
        *proteins: Annotated[Names, Option("The proteins to look for. Default: all that have a map.", flag="protein")],
        ppm: Annotated[
            float, Option("The tolerance of precursor and product m/z.", web_range=(0.1, 1000), label="Tolerance (ppm)")
        ] = 10.0,
        minutes: Annotated[
            float, Option("The tolerance of retention time.", web_range=(0.01, 1000), label="Time tolerance (min)")
        ] = 1.0,
        mobility: Annotated[
            float | None,
            Option("The tolerance of ion mobility. Default: found from the sample.", label="Mobility tolerance"),
        ] = None,
        max_q: Annotated[
            float,
            Option(
                "The highest q-value of a protein that is present.",
                metavar="Q",
                web_range=(0.0001, 1),
                label="Highest q-value",
            ),
        ] = 0.01,
        peptides: MapPeptides = 3,
        fragments: Annotated[
            int | None,
            Option(
                "Fragments per peptide. Default: 3, and 6 in mzML.",
                minimum=1,
                web_range=(1, 50),
                label="Fragments a peptide",
            ),
        ] = None,
        companions: Annotated[int, Option("Companions to look for, per protein.", minimum=0, web_range=(0, 10))] = 2,
        per_peptide: Annotated[bool, Option("For mzML: give a row per precursor.", is_local=True)] = False,
        with_libraries: Annotated[
            bool, Option("For mzML: seek the libraries' spectra too.", label="Seek libraries too (mzML only)")
        ] = False,
        upload: Annotated[
            bool, Option("For mzML: store what is found, as a run that the filters describe.", is_local=True)
        ] = False,
        replace: Annotated[bool, Option("Overwrite a stored run of the same name.", is_local=True)] = False,
        skip_unknown: SkipUnknown = False,
        include_flagged: IncludeFlagged = False,
        include_unconfident: IncludeUnconfident = False,
        output: PictureFile = None,
        chromatograms: Annotated[
            PathLike | None, Option("For mzML: write each precursor's row and traces to this Parquet file.")
        ] = None,
        jobs: Jobs = None,
        scheduler: Scheduler = None,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Look for proteins' ion maps in an unknown sample.

        The answer has a row per protein. For mzML, its picture shows the chromatograms.

        Where what is found is stored, the organism, tissue, study, experiment, laboratory, instrument and condition
        describe the new run. Of these, only the organism still filters the repository.
        """
        from ionrepo.loaders.new_samples import raw_sources, read_samples
        from ionrepo.loaders.runs.settings import Settings
        from ionrepo.queries.ions.map_rules import MapOptions, known_names
        from ionrepo.queries.matching.match import match, require_sensible
        from ionrepo.schema.connection.parallel import scanning
        from ionrepo.science.matching.detections import Tolerances

        require_output(output, path)
        require_output(chromatograms, path)
        tolerances = Tolerances(ppm=ppm, minutes=minutes, mobility=math.inf if mobility is None else mobility)
        require_sensible(tolerances, max_q)
        names = as_names(*proteins)
        if names and skip_unknown:
            with self._session() as db:
                names = known_names(db, names)
        asking = partial(self._asking, include_flagged=include_flagged, include_unconfident=include_unconfident)

        def match_results() -> "DataFrame":
            for name, is_set in {
                "per_peptide": per_peptide,
                "with_libraries": with_libraries,
                "upload": upload,
            }.items():
                if is_set:
                    raise InputError(f"The option {option(name)} is for raw spectra, in mzML.")
            options = MapOptions(peptides=peptides, fragments=fragments or _FRAGMENTS, companions=companions)
            with asking(filters) as (db, run_ids), scanning(db, jobs, scheduler, progress) as scan:
                samples = read_samples(
                    Path(path), Settings(), progress, scan.workers, include_unconfident=include_unconfident
                )
                table = match(scan, samples, names, run_ids, options, tolerances, max_q)
            if output is not None:
                from ionrepo.reports import answers

                answers.match(table).save(output)
            return table

        def match_spectra(sources: list[Any], scratch: Path) -> "DataFrame":
            require_extra("spectra", "numba")
            from ionrepo.queries.selection.libraries import select_libraries
            from ionrepo.workflows.dia import raw_match, raw_outputs

            if fragments == 1:
                raise InputError("In raw spectra, a peptide needs at least two fragments.")
            options = MapOptions(
                peptides=peptides,
                fragments=fragments or _RAW_FRAGMENTS,
                companions=companions,
                enough_fragments=_FRAGMENTS,
            )
            metadata, remaining_filters = self._split_filters(filters) if upload else (None, dict(filters))
            with asking(remaining_filters, may_be_empty=with_libraries) as (db, run_ids):
                library_ids = select_libraries(db, remaining_filters) if with_libraries else []
                if with_libraries and not library_ids:
                    raise NotFoundError(f"No library is selected. Load one with {task('upload', library=True)}.")
                question = raw_match.RawQuestion(
                    protein_names=names,
                    run_ids=run_ids,
                    library_ids=library_ids,
                    options=options,
                    tolerances=tolerances,
                    max_q=max_q,
                )
                with scanning(db, jobs, scheduler, progress) as scan:
                    is_drawn = output is not None or chromatograms is not None
                    outcome = raw_outputs.match_files(scan, sources, question, with_chromatograms=is_drawn)
            _write_evidence(outcome, picture=output, chromatograms=chromatograms)
            if metadata:
                request = raw_outputs.upload_request(outcome.matches, max_q, scratch, metadata, self._uploader())
                self._store_found(request, progress, replace=replace)
            return outcome.precursors if per_peptide else outcome.proteins

        with scratch_folder() as scratch:
            sources = raw_sources(Path(path), scratch)
            return match_spectra(sources, scratch) if sources else match_results()


def _write_evidence(outcome: "Outcome", *, picture: PathLike | None, chromatograms: PathLike | None) -> None:
    from ionrepo.workflows.dia.raw_outputs import first_evidence

    if chromatograms is not None:
        with replacing(Path(chromatograms)) as draft:
            outcome.chromatograms.to_parquet(draft, index=False)
    if picture is not None:
        from ionrepo.reports import answers

        answers.raw_match(outcome.proteins, outcome.precursors, first_evidence(outcome)).save(picture)
