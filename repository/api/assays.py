"""The questions that design a targeted assay, and write it for an instrument."""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Unpack

from ionrepo.api.base import Connected
from ionrepo.api.declaration import Option, as_frame, declare
from ionrepo.api.exports import LibraryFormat
from ionrepo.api.options import (
    Companions,
    EstimateRt,
    Filters,
    IncludeFlagged,
    IncludeUnconfident,
    MapFragments,
    MapPeptides,
    Names,
    OutputFile,
    PathLike,
    PictureFile,
    RecordFile,
    RtRun,
    SkipUnknown,
    SomeProteins,
    as_names,
    some_proteins,
)
from ionrepo.reports.outputs import require_output
from ionrepo.schema.runtime.errors import (
    InputError,
    NotFoundError,
)
from ionrepo.schema.runtime.files import replacing, write_whole
from ionrepo.schema.runtime.messages import option

if TYPE_CHECKING:
    from pandas import DataFrame

    from ionrepo.reports.tables import Table


AddedPeptides = Annotated[
    Names, Option("Take this peptide too, as PEPTIDEK or PEPTIDEK/2.", metavar="PEPTIDE", web_range=(0, 1000))
]
DroppedPeptides = Annotated[Names, Option("Leave this proposed peptide out.", metavar="PEPTIDE", web_range=(0, 1000))]
Window = Annotated[
    float | None,
    Option(
        "The full width to schedule, in minutes. Default: by each time's error.",
        minimum=0.05,
        maximum=1000,
        metavar="MINUTES",
        label="Window (min)",
    ),
]


class Assays(Connected):
    @declare(command="assay", route="/assay")
    def assay(
        self,
        *proteins: SomeProteins,
        peptides: MapPeptides = 3,
        fragments: MapFragments = 3,
        add: AddedPeptides = (),
        drop: DroppedPeptides = (),
        rt_run: RtRun = None,
        window_min: Window = None,
        estimate_rt: EstimateRt = False,
        skip_unknown: SkipUnknown = False,
        include_flagged: IncludeFlagged = False,
        include_unconfident: IncludeUnconfident = False,
        output: PictureFile = None,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Design a targeted assay for proteins.

        The answer has a row per precursor, which says whether it is chosen and why. The proteins' ion maps propose the
        peptides. With a run's minutes each gets a window, and the picture shows how many are measured at once.
        """
        from ionrepo.queries.assays.assay import assay_candidates, with_schedule
        from ionrepo.queries.assays.swaps import Swaps
        from ionrepo.queries.ions.map_rules import MapOptions
        from ionrepo.queries.retention.times import time_scale

        names = some_proteins(proteins)
        _require_run_for_window(window_min, rt_run)
        if output is not None and not rt_run:
            raise InputError(
                f"The picture is a schedule, which needs a run's minutes. Name one with {option('rt_run')}."
            )
        require_output(output)
        options = MapOptions(peptides=peptides, fragments=fragments)
        swaps = Swaps(as_names(add), as_names(drop))
        asking = self._asking(filters, include_flagged=include_flagged, include_unconfident=include_unconfident)
        with asking as (db, run_ids):
            scale = time_scale(db, run_ids, rt_run, window_min=window_min) if rt_run else None
            table = assay_candidates(db, names, run_ids, options, swaps, skip_unknown=skip_unknown)
            table = with_schedule(db, table, scale, estimate=estimate_rt)
        if output is not None and scale:
            _draw_schedule(table, scale.name, output)
        return table

    @declare(command="export isolation-list", route="/isolation-list")
    def export_isolation_list(
        self,
        output: OutputFile,
        *proteins: SomeProteins,
        format: Annotated[str, Option("exploris or qexactive.")] = "exploris",
        peptides: MapPeptides = 3,
        fragments: MapFragments = 3,
        add: AddedPeptides = (),
        drop: DroppedPeptides = (),
        rt_run: RtRun = None,
        window_min: Window = None,
        estimate_rt: EstimateRt = False,
        skip_unknown: SkipUnknown = False,
        include_flagged: IncludeFlagged = False,
        include_unconfident: IncludeUnconfident = False,
        record: RecordFile = None,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Write an assay's precursors as a PRM isolation list.

        The file is a CSV, and is unscheduled unless a run gives the minutes. The answer is a row that describes it.
        """
        from ionrepo.queries.exports.isolation import checked_format, isolation_list
        from ionrepo.science.assays.scheduling import targets

        format = checked_format(format)
        file = Path(output)
        require_output(file)
        assay = self.assay(
            *proteins,
            peptides=peptides,
            fragments=fragments,
            add=add,
            drop=drop,
            rt_run=rt_run,
            window_min=window_min,
            estimate_rt=estimate_rt,
            skip_unknown=skip_unknown,
            include_flagged=include_flagged,
            include_unconfident=include_unconfident,
            **filters,
        )
        chosen = targets(assay)
        write_whole(file, isolation_list(chosen, format))
        description = {
            "file": str(file),
            "format": format,
            "rt_scale": f"minutes of {rt_run}" if rt_run else "none",
            "n_precursors": len(chosen),
            "n_concurrent": chosen["n_concurrent"].max(),
        }
        return as_frame([description])

    @declare(command="export transitions", route="/transitions")
    def export_transitions(
        self,
        output: OutputFile,
        *proteins: SomeProteins,
        format: LibraryFormat = None,
        peptides: MapPeptides = 3,
        fragments: MapFragments = 3,
        companions: Companions = 0,
        add: AddedPeptides = (),
        drop: DroppedPeptides = (),
        rt_run: RtRun = None,
        window_min: Window = None,
        estimate_rt: EstimateRt = False,
        skip_unknown: SkipUnknown = False,
        include_flagged: IncludeFlagged = False,
        include_unconfident: IncludeUnconfident = False,
        record: RecordFile = None,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Write proteins' ion maps as an SRM or PRM transition list.

        The answer is a row that describes the file.
        """
        from ionrepo.queries.assays.swaps import Swaps
        from ionrepo.queries.exports.library import LibraryOutput
        from ionrepo.queries.exports.transitions import map_entries
        from ionrepo.queries.ions.ionmap import protein_maps
        from ionrepo.queries.ions.map_rules import MapOptions
        from ionrepo.queries.retention.times import TimeScale, time_scale

        names = some_proteins(proteins)
        _require_run_for_window(window_min, rt_run)
        swaps = Swaps(as_names(add), as_names(drop))
        target = LibraryOutput.of(Path(output), format, is_transition_list=True)
        options = MapOptions(peptides=peptides, fragments=fragments, companions=companions)
        skipped: Counter[str] = Counter()
        asking = self._asking(filters, include_flagged=include_flagged, include_unconfident=include_unconfident)
        with asking as (db, run_ids), replacing(target.file) as draft:
            ions = protein_maps(db, names, run_ids, options, swaps, skip_unknown=skip_unknown, warn_of_times=False)
            entries = map_entries(db, ions, run_ids, skipped)
            scale_names = [name for name in entries.precursors["rt_scale"] if name]
            if scale_names or rt_run or estimate_rt:
                scale = time_scale(db, run_ids, rt_run, scale_names, window_min=window_min)
            else:  # other runs' scale would only head empty columns
                scale = TimeScale("rt_std")
            return target.write(draft, [entries], scale, estimate_rt=estimate_rt, skipped=skipped)


def _require_run_for_window(window_min: float | None, rt_run: str | None) -> None:
    if window_min is not None and not rt_run:
        raise InputError(f"A window is in the minutes of a run. Name one with {option('rt_run')}.")


def _draw_schedule(assay: "DataFrame", scale_name: str, output: PathLike) -> None:
    from ionrepo.reports.pages import Page
    from ionrepo.reports.plots.schedule import schedule
    from ionrepo.science.assays.scheduling import targets

    chosen = targets(assay)
    if chosen.empty:
        raise NotFoundError("No precursor is chosen, so there is nothing to draw.")
    Page("Scheduled assay", partial(schedule, chosen, scale_name), {"Precursors": chosen}).save(output)
