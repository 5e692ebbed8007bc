"""The method that looks for ion maps in a sample. Raw spectra need the extra `spectra`."""

import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from ionrepo.api.base import Filters, Names, PathLike, Progress, as_names, no_progress
from ionrepo.api.uploads import Uploads
from ionrepo.reports.outputs import require_output
from ionrepo.schema.runtime.errors import InputError, NotFoundError, require_extra
from ionrepo.schema.runtime.files import replacing, scratch_folder

if TYPE_CHECKING:
    from pandas import DataFrame

_FRAGMENTS, _RAW_FRAGMENTS = 3, 6


class Matching(Uploads):
    def match(
        self,
        path: PathLike,
        *proteins: Names,
        ppm: float = 10.0,
        minutes: float = 1.0,
        mobility: float | None = None,
        max_q: float = 0.01,
        peptides: int = 3,
        fragments: int | None = None,
        companions: int = 2,
        per_peptide: bool = False,
        with_libraries: bool = False,
        upload: bool = False,
        replace: bool = False,
        skip_unknown: bool = False,
        include_flagged: bool = False,
        include_unconfident: bool = False,
        output: PathLike | None = None,
        chromatograms: PathLike | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """Test a sample against the ion maps of `proteins`, or of all: a row per protein.

        `path` is DIA or PRM as mzML, a result file, or a table of precursor_mz, product_mz, rt_min and intensity.
        `ppm`, `minutes` and `mobility` are tolerances; the last is found from the sample unless it is given.
        `include_unconfident` admits what fails a study-wide q-value, in the maps and in the sample.
        `skip_unknown` warns of unknown names and goes on.

        For mzML, `fragments` is 6 and not 3 by default, and `output` shows the chromatograms. `per_peptide` gives a row
        per precursor, and `with_libraries` seeks the reference libraries' spectra too. `upload` stores what is found:
        organism, tissue, experiment, laboratory, instrument and condition then describe the run, and of these only the
        organism still filters the repository. `chromatograms` names a Parquet file to write, with each precursor's
        row and traces; other samples have none, and write no file.
        """
        from ionrepo.loaders.new_samples import raw_sources, read_samples
        from ionrepo.loaders.runs.settings import Settings
        from ionrepo.queries.ions.map_rules import MapOptions, known_names
        from ionrepo.queries.matching.match import match, require_sensible
        from ionrepo.schema.connection.connections import scanning
        from ionrepo.science.matching.detections import Tolerances

        require_output(output, path)
        require_output(chromatograms, path)
        require_sensible(tolerances := Tolerances(ppm, minutes, math.inf if mobility is None else mobility), max_q)
        included = {"include_flagged": include_flagged, "include_unconfident": include_unconfident}
        if (names := as_names(proteins)) and skip_unknown:
            with self._session() as db:
                names = known_names(db, names)
        with scratch_folder() as scratch:
            if not (sources := raw_sources(Path(path), scratch)):
                if per_peptide or with_libraries or upload:
                    flag = "--per-peptide" if per_peptide else "--with-libraries" if with_libraries else "--upload"
                    raise InputError(f"{flag} is for raw spectra, in mzML.")
                options = MapOptions(peptides, _FRAGMENTS if fragments is None else fragments, companions)
                with (
                    self._asking(filters, **included) as (db, run_ids),
                    scanning(db, jobs, scheduler, progress) as scan,
                ):
                    samples = read_samples(Path(path), Settings(), progress, scan.workers, include_unconfident)
                    table = match(scan, samples, names, run_ids, options, tolerances, max_q)
                if output is not None:
                    from ionrepo.reports import answers

                    answers.match(table).save(output)
                return table

            require_extra("spectra", "numba")
            from ionrepo.loaders.upload import upload as store
            from ionrepo.queries.prediction.training_spectra import select_libraries
            from ionrepo.workflows.dia import raw_match, raw_outputs

            if (fragments := _RAW_FRAGMENTS if fragments is None else fragments) < 2:
                raise InputError("In raw spectra, a peptide needs at least two fragments.")
            options = MapOptions(peptides, fragments, companions, enough_fragments=_FRAGMENTS)
            selecting: dict[str, Any] = dict(filters)
            metadata = self._describing(selecting) if upload else None
            with self._asking(selecting, may_be_empty=with_libraries, **included) as (db, run_ids):
                library_ids = select_libraries(db, selecting) if with_libraries else []
                if with_libraries and not library_ids:
                    raise NotFoundError("No library is selected. Load one with `ionrepo upload --library`.")
                question = raw_match.Question(names, run_ids, library_ids, options, tolerances, max_q)
                with scanning(db, jobs, scheduler, progress) as scan:
                    is_drawn = output is not None or chromatograms is not None
                    found = raw_outputs.match_files(scan, sources, question, with_chromatograms=is_drawn)
            if chromatograms is not None:
                with replacing(Path(chromatograms)) as draft:
                    found.chromatograms.to_parquet(draft, index=False)
            if output is not None:
                from ionrepo.reports import answers

                answers.raw_match(found.proteins, found.precursors, raw_outputs.first_evidence(found)).save(output)
            if metadata:
                request = raw_outputs.upload_request(found.matches, max_q, scratch, metadata, self._uploader())
                with self._session() as db:
                    store(db, dataclasses.replace(request, replace=replace), progress)
        return found.precursors if per_peptide else found.proteins
