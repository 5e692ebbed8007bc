"""The methods that write files for other programs. Each returns a row that says what it wrote."""

from collections import Counter
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from ionrepo.api.base import Connected, Filters, Names, PathLike, Progress, as_names, no_progress
from ionrepo.reports.outputs import require_output
from ionrepo.schema.errors import InputError
from ionrepo.schema.files import replacing

if TYPE_CHECKING:
    from pandas import DataFrame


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
        from ionrepo.queries.exports.times import time_scale
        from ionrepo.schema.connections import scanning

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
                from ionrepo.workflows import models, prediction
                from ionrepo.workflows.arguments import Cleavage

                cleavage = Cleavage.of(enzyme, missed_cleavages, as_names([fixed]))
                wanted = prediction.digested_entries(Path(fill_from), cleavage, prediction.checked_charges(charges))
                trained = models.obtain(db, run_ids, filters, model, progress)
                predict = partial(prediction.with_predictions, trained, progress=progress, fragments=fragments)
                entries = prediction.filled(entries, wanted, predict, min_confidence, skipped)
            return target.write(draft, entries, time_scale(db, run_ids, rt_run), estimate_rt, skipped)

    def export_transitions(
        self,
        output: PathLike,
        *proteins: Names,
        format: str | None = None,
        peptides: int = 3,
        fragments: int = 3,
        companions: int = 0,
        rt_run: str | None = None,
        estimate_rt: bool = False,
        include_flagged: bool = False,
        include_unconfident: bool = False,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """Write the proteins' ion maps as an SRM or PRM transition list, in any format of `export_library`."""
        from ionrepo.queries.exports.library import Target
        from ionrepo.queries.exports.times import time_scale
        from ionrepo.queries.exports.transitions import map_entries
        from ionrepo.queries.ionmap import protein_maps
        from ionrepo.queries.map_rules import MapOptions

        if not (names := as_names(proteins)):
            raise InputError("Name at least one protein.")
        target, skipped = Target.of(Path(output), format, is_transition_list=True), Counter[str]()
        included = {"include_flagged": include_flagged, "include_unconfident": include_unconfident}
        with self._asking(filters, **included) as (db, run_ids), replacing(target.file) as draft:
            ions = protein_maps(db, names, run_ids, MapOptions(peptides, fragments, companions), warn_of_times=False)
            entries = map_entries(db, ions, run_ids, skipped)
            scale = time_scale(db, run_ids, rt_run, [own for own in entries.precursors["rt_scale"] if own])
            return target.write(draft, [entries], scale, estimate_rt, skipped)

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
        from ionrepo.schema.connections import scanning

        with self._asking(filters) as (db, run_ids), scanning(db, jobs, scheduler, progress) as scan:
            return export_views(scan, Path(output), run_ids, as_names([views]))
