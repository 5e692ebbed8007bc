"""The questions that write files for other programs. Each answers with a row that describes what it wrote."""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Unpack

from ionrepo.api.base import Connected
from ionrepo.api.declaration import Option, declare
from ionrepo.api.options import (
    AmountMethod,
    Charges,
    Enzyme,
    EstimateRt,
    Filters,
    FixedModifications,
    IncludeFlagged,
    IncludeUnconfident,
    Jobs,
    MinConfidence,
    MissedCleavages,
    ModelFile,
    Names,
    OutputFile,
    PathLike,
    PooledFdr,
    Progress,
    RecordFile,
    RtRun,
    Scheduler,
    Verbatim,
    as_names,
    no_progress,
    profiles_read,
)
from ionrepo.reports.outputs import require_output
from ionrepo.schema.runtime.errors import (
    InputError,
)
from ionrepo.schema.runtime.files import replacing

if TYPE_CHECKING:
    from ionrepo.reports.tables import Table


LibraryFormat = Annotated[
    str | None,
    Option(
        "diann, openswath, skyline, spectronaut, mzspeclib or msp. "
        "Default: openswath for .tsv, skyline for .csv, and by the endings .mzSpecLib.txt and .msp."
    ),
]
_ENOUGH_FRAGMENTS = 3  # for a precursor to enter a library


class Exports(Connected):
    @declare(command="export library", route="/library")
    def export_library(
        self,
        output: OutputFile,
        *,
        format: LibraryFormat = None,
        min_runs: Annotated[
            int,
            Option(
                "The runs that a precursor and a fragment need.",
                minimum=1,
                web_range=(1, 10**6),
                label="Seen in at least (runs)",
            ),
        ] = 1,
        fragments: Annotated[
            int | None,
            Option(
                "Keep only so many of the strongest. Default: all.",
                minimum=1,
                web_range=(1, 1000),
                label="Fragments a peptide",
            ),
        ] = None,
        losses: Annotated[bool, Option("Include fragments with a neutral loss.", label="With neutral losses")] = False,
        rt_run: RtRun = None,
        estimate_rt: EstimateRt = False,
        fill_from: Annotated[
            PathLike | None, Option("Add confident predictions for this FASTA's other peptides.", metavar="FASTA")
        ] = None,
        min_confidence: MinConfidence = 0.7,
        model: ModelFile = None,
        charges: Charges = (2, 3),
        enzyme: Enzyme = "trypsin/p",
        missed_cleavages: MissedCleavages = 1,
        fixed: FixedModifications = ("Carbamidomethyl@C",),
        include_flagged: IncludeFlagged = False,
        include_unconfident: IncludeUnconfident = False,
        jobs: Jobs = None,
        scheduler: Scheduler = None,
        progress: Progress = no_progress,
        record: RecordFile = None,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Write the consensus spectra as a spectral library.

        Times are iRT if its standards were seen, unless a run gives the minutes.
        """
        from ionrepo.queries.confidence.pooled import warn_of_false_share
        from ionrepo.queries.exports.entries import EntryRules, library_entries
        from ionrepo.queries.exports.library import LibraryOutput
        from ionrepo.queries.retention.times import time_scale
        from ionrepo.schema.connection.parallel import scanning

        require_output(output, fill_from, model)
        target = LibraryOutput.of(Path(output), format)
        rules = EntryRules(
            min_runs=min_runs,
            min_fragments=min(fragments or _ENOUGH_FRAGMENTS, _ENOUGH_FRAGMENTS),
            fragments=fragments,
            losses=losses,
        )
        skipped: Counter[str] = Counter()
        asking = self._asking(
            filters,
            may_be_empty=bool(fill_from),
            include_flagged=include_flagged,
            include_unconfident=include_unconfident,
        )
        with asking as (db, run_ids), replacing(target.file) as draft, scanning(db, jobs, scheduler, progress) as scan:
            warn_of_false_share(db, run_ids)
            entries = library_entries(scan, run_ids, rules, skipped)
            if fill_from:
                from ionrepo.workflows.arguments import Cleavage
                from ionrepo.workflows.prediction import models, predicted_spectra

                cleavage = Cleavage.parse(enzyme, missed_cleavages, as_names(fixed))
                checked_charges = predicted_spectra.checked_charges(charges)
                wanted = predicted_spectra.digested_entries(Path(fill_from), cleavage, checked_charges)
                trained = models.load_or_train(db, run_ids, filters, model, progress)
                predict = partial(predicted_spectra.with_predictions, trained, progress=progress, fragments=fragments)
                entries = predicted_spectra.filled_with_predictions(entries, wanted, predict, min_confidence, skipped)
            return target.write(
                draft, entries, time_scale(db, run_ids, rt_run), estimate_rt=estimate_rt, skipped=skipped
            )

    @declare(command="export matrix", route="/matrix")
    def export_matrix(
        self,
        output: Annotated[PathLike, Option("A .tsv, .txt, .csv, .parquet or .h5ad file.")],
        *,
        level: Annotated[Literal["proteins", "peptides", "precursors"], Option("What a row is.")] = "proteins",
        method: AmountMethod = "profile",
        unit: Annotated[Literal["amount", "fraction", "fmol"], Option("Of proteins; fraction is P1.")] = "amount",
        pooled_fdr: PooledFdr = False,
        verbatim: Verbatim = False,
        include_unconfident: IncludeUnconfident = False,
        record: RecordFile = None,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Write amounts by runs, for R, Perseus and spreadsheets.

        The file has a column per run. Beside it, NAME.samples.ENDING describes each column. AnnData (.h5ad) holds
        both in one file.
        """
        from ionrepo.queries.exports.matrix import matrix_tables
        from ionrepo.reports.matrix_files import MatrixOutput

        target = MatrixOutput.of(Path(output))
        asking = self._asking(
            filters,
            include_unconfident=include_unconfident,
            include_assisted=True,
            profiles=profiles_read(method, "of whole studies") if level == "proteins" else "unused",
        )
        with asking as (db, run_ids):
            matrix, samples = matrix_tables(db, run_ids, level, method, unit, pooled_fdr=pooled_fdr)
        return [target.write(matrix, samples, verbatim=verbatim)]

    @declare(command="export msstats", route="/msstats")
    def export_msstats(
        self,
        output: OutputFile,
        *,
        by: Annotated[str, Option("The column that MSstats takes as the condition.", metavar="COLUMN")] = "condition",
        verbatim: Verbatim = False,
        include_flagged: IncludeFlagged = False,
        include_unconfident: IncludeUnconfident = False,
        progress: Progress = no_progress,
        record: RecordFile = None,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Write the fragments as the input of MSstats.

        The file is the CSV that its function dataProcess takes.
        """
        from ionrepo.queries.amounts.matrices import described_measurements, described_runs
        from ionrepo.queries.exports.msstats import write_msstats
        from ionrepo.queries.selection.groupings import find_grouping
        from ionrepo.reports.matrix_files import MATRIX_FORMATS

        file = Path(output)
        require_output(file)
        if file.suffix.lower() in MATRIX_FORMATS.keys() - {".csv"}:
            raise InputError(f"The input of MSstats is written as CSV. Name it {file.stem}.csv.")
        asking = self._asking(
            filters, include_flagged=include_flagged, include_unconfident=include_unconfident, include_assisted=True
        )
        with asking as (db, run_ids), replacing(file) as draft:
            by = find_grouping(db, by, run_ids)
            measurements = described_measurements(db, described_runs(db, run_ids))
            counts = write_msstats(db, draft, measurements, by, progress, verbatim=verbatim)
        return [{"file": str(file)} | counts]

    @declare(command="export parquet", route="/parquet")
    def export_parquet(
        self,
        output: Annotated[PathLike, Option("A new folder to write.", metavar="FOLDER")],
        *,
        views: Annotated[Names, Option("Only this view.", flag="view")] = (),
        jobs: Jobs = None,
        scheduler: Scheduler = None,
        progress: Progress = no_progress,
        record: RecordFile = None,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Write the public views as a Parquet data set, for DuckDB or Spark.

        The answer has a row per view.
        """
        from ionrepo.queries.exports.parquet import export_views
        from ionrepo.schema.connection.parallel import scanning

        asking = self._asking(filters, include_assisted=True, profiles="of whole studies")
        with asking as (db, run_ids), scanning(db, jobs, scheduler, progress) as scan:
            return export_views(scan, Path(output), run_ids, as_names(views))
