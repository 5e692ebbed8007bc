"""The methods that write files for other programs. Each returns a row that says what it wrote."""

from collections import Counter
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Unpack

from ionrepo.api.base import Connected, Filters, Names, PathLike, Progress, as_names, no_progress
from ionrepo.reports.outputs import require_output
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import replacing

if TYPE_CHECKING:
    from pandas import DataFrame

_MATRIX_FORMATS = {".tsv": "tsv", ".txt": "tsv", ".csv": "csv", ".parquet": "parquet"}


class Exports(Connected):
    def export_library(
        self,
        output: PathLike,
        *,
        format: str | None = None,
        min_runs: int = 1,
        fragments: int | None = None,
        losses: bool = False,
        rt_run: str | None = None,
        estimate_rt: bool = False,
        fill_from: PathLike | None = None,
        min_confidence: float = 0.7,
        model: PathLike | None = None,
        charges: Iterable[int] = (2, 3),
        enzyme: str = "trypsin/p",
        missed_cleavages: int = 1,
        fixed: Names = ("Carbamidomethyl@C",),
        include_flagged: bool = False,
        include_unconfident: bool = False,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """Write the consensus spectra as diann, openswath, skyline, spectronaut, mzspeclib or msp.

        Precursors and fragments need `min_runs` runs. `fragments` keeps only so many of the strongest. Times are
        iRT if its standards were seen, or minutes of `rt_run`. `estimate_rt` fills those that were never measured.
        `fill_from` is a FASTA, whose other peptides are added where `predict` reaches `min_confidence`.
        """
        from ionrepo.queries.exports.entries import Selection, library_entries
        from ionrepo.queries.exports.library import Target
        from ionrepo.queries.retention.times import time_scale
        from ionrepo.schema.connection.connections import scanning

        if min_runs < 1 or (fragments is not None and fragments < 1):
            raise InputError("A library needs at least one run and one fragment.")
        require_output(output, fill_from, model)
        target, skipped = Target.of(Path(output), format), Counter[str]()
        selection = Selection(min_runs, min(fragments or 3, 3), fragments, losses)
        included = {"include_flagged": include_flagged, "include_unconfident": include_unconfident}
        asking = self._asking(filters, may_be_empty=bool(fill_from), **included)
        with asking as (db, run_ids), replacing(target.file) as draft, scanning(db, jobs, scheduler, progress) as scan:
            entries = library_entries(scan, run_ids, selection, skipped)
            if fill_from:
                from ionrepo.workflows.arguments import Cleavage
                from ionrepo.workflows.prediction import models, predicted_spectra

                cleavage = Cleavage.of(enzyme, missed_cleavages, as_names([fixed]))
                wanted = predicted_spectra.digested_entries(
                    Path(fill_from), cleavage, predicted_spectra.checked_charges(charges)
                )
                trained = models.obtain(db, run_ids, filters, model, progress)
                predict = partial(predicted_spectra.with_predictions, trained, progress=progress, fragments=fragments)
                entries = predicted_spectra.filled(entries, wanted, predict, min_confidence, skipped)
            return target.write(draft, entries, time_scale(db, run_ids, rt_run), estimate_rt, skipped)

    def export_matrix(
        self,
        output: PathLike,
        *,
        level: Literal["proteins", "peptides", "precursors"] = "proteins",
        method: Literal["hi3", "profile"] = "profile",
        unit: Literal["amount", "fraction", "fmol"] = "amount",
        include_unconfident: bool = False,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """Write a row per protein group, peptide or precursor and a column per run, as .tsv, .txt, .csv or .parquet.

        Beside it, NAME.samples.ENDING describes each column. `method` and `unit` say which amount a protein has.
        """
        from ionrepo.queries.exports.matrix import matrix_tables
        from ionrepo.queries.results.frames import from_records
        from ionrepo.reports.tables import encode

        file = Path(output)
        if not (kind := _MATRIX_FORMATS.get(file.suffix.lower())):
            raise InputError(f"A matrix's name ends in {', '.join(_MATRIX_FORMATS)}, which {file.name} does not.")
        described = file.with_suffix(f".samples{file.suffix}")
        for own in (file, described):
            require_output(own)
        with self._asking(filters, include_unconfident=include_unconfident, include_assisted=True) as (db, run_ids):
            matrix, samples = matrix_tables(db, run_ids, level, method, unit)
        with replacing(file) as draft, replacing(described) as other:
            draft.write_bytes(encode(matrix, kind, is_file=True))
            other.write_bytes(encode(samples, kind, is_file=True))
        return from_records(
            [{"file": str(file), "sample_table": str(described), "n_rows": len(matrix), "n_columns": len(samples)}]
        )

    def export_msstats(
        self,
        output: PathLike,
        *,
        by: str = "condition",
        include_flagged: bool = False,
        include_unconfident: bool = False,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """Write the fragments as the CSV that MSstats' dataProcess takes. `by` is the column that gives Condition."""
        from ionrepo.queries.exports.msstats import write_msstats
        from ionrepo.queries.results.frames import from_records

        require_output(file := Path(output))
        if file.suffix.lower() in _MATRIX_FORMATS.keys() - {".csv"}:
            raise InputError(f"The input of MSstats is written as CSV. Name it {file.stem}.csv.")
        included = {"include_flagged": include_flagged, "include_unconfident": include_unconfident}
        with self._asking(filters, **included, include_assisted=True) as (db, run_ids), replacing(file) as draft:
            return from_records([{"file": str(file), **write_msstats(db, draft, run_ids, by, progress)}])

    def export_parquet(
        self,
        output: PathLike,
        *,
        views: Names = (),
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """Write the public views, or the named ones, into a new folder for DuckDB or Spark. Returns a row per view."""
        from ionrepo.queries.exports.parquet import export_views
        from ionrepo.schema.connection.connections import scanning

        with (
            self._asking(filters, include_assisted=True) as (db, run_ids),
            scanning(db, jobs, scheduler, progress) as scan,
        ):
            return export_views(scan, Path(output), run_ids, as_names([views]))
