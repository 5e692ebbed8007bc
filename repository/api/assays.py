"""The methods that design a targeted assay, and write it for an instrument."""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from ionrepo.api.base import Connected, Filters, Names, PathLike, as_names
from ionrepo.reports.outputs import require_output
from ionrepo.schema.runtime.errors import InputError, NotFoundError
from ionrepo.schema.runtime.files import replacing, write_whole

if TYPE_CHECKING:
    from pandas import DataFrame


class Assays(Connected):
    def assay(
        self,
        *proteins: Names,
        peptides: int = 3,
        fragments: int = 3,
        add: Names = (),
        drop: Names = (),
        rt_run: str | None = None,
        window_min: float | None = None,
        estimate_rt: bool = False,
        skip_unknown: bool = False,
        include_flagged: bool = False,
        include_unconfident: bool = False,
        output: PathLike | None = None,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """Design a targeted assay: a row per precursor of the proteins, with `is_chosen` and the `reason`.

        Their ion maps propose the peptides; `add` and `drop` change that, as PEPTIDEK or PEPTIDEK/2. With `rt_run`,
        each gets a window in that run's minutes, `window_min` wide or else as its time's error asks, and `output` draws
        how many are measured at once. `skip_unknown` warns of unknown names and goes on.
        """
        from ionrepo.queries.assays.assay import candidates, scheduled
        from ionrepo.queries.assays.swaps import Swaps
        from ionrepo.queries.ions.map_rules import MapOptions
        from ionrepo.queries.retention.times import time_scale

        names, swaps = _checked(proteins, rt_run, window_min), Swaps(as_names([add]), as_names([drop]))
        if output is not None and not rt_run:
            raise InputError("The picture shows a schedule, which needs a run's minutes. Name one with --rt-run.")
        require_output(output)
        included = {"include_flagged": include_flagged, "include_unconfident": include_unconfident}
        with self._asking(filters, **included) as (db, run_ids):
            scale = time_scale(db, run_ids, rt_run, window_min=window_min) if rt_run else None
            table = candidates(db, names, run_ids, MapOptions(peptides, fragments), swaps, skip_unknown)
            table = scheduled(db, table, scale, estimate_rt)
        if output is not None and scale:
            from ionrepo.reports.pages import Page
            from ionrepo.reports.plots.schedule import schedule
            from ionrepo.science.assays.scheduling import targets

            if (chosen := targets(table)).empty:
                raise NotFoundError("No precursor is chosen, so there is nothing to draw.")
            Page("Scheduled assay", partial(schedule, chosen, scale.name), {"Precursors": chosen}).save(output)
        return table

    def export_isolation_list(
        self,
        output: PathLike,
        *proteins: Names,
        format: str = "exploris",
        peptides: int = 3,
        fragments: int = 3,
        add: Names = (),
        drop: Names = (),
        rt_run: str | None = None,
        window_min: float | None = None,
        estimate_rt: bool = False,
        skip_unknown: bool = False,
        include_flagged: bool = False,
        include_unconfident: bool = False,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """Write the precursors that `assay` chooses as a PRM isolation list, a CSV for exploris or qexactive.

        Without `rt_run`, it is unscheduled.
        """
        from ionrepo.queries.exports.isolation import checked_format, isolation_list
        from ionrepo.queries.results.frames import from_records
        from ionrepo.science.assays.scheduling import targets

        format = checked_format(format)
        require_output(file := Path(output))
        table = self.assay(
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
        write_whole(file, isolation_list(chosen := targets(table), format))
        written = {"file": str(file), "format": format, "rt_scale": f"minutes of {rt_run}" if rt_run else "none"}
        return from_records([written | {"n_precursors": len(chosen), "n_concurrent": chosen["n_concurrent"].max()}])

    def export_transitions(
        self,
        output: PathLike,
        *proteins: Names,
        format: str | None = None,
        peptides: int = 3,
        fragments: int = 3,
        companions: int = 0,
        add: Names = (),
        drop: Names = (),
        rt_run: str | None = None,
        window_min: float | None = None,
        estimate_rt: bool = False,
        skip_unknown: bool = False,
        include_flagged: bool = False,
        include_unconfident: bool = False,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """Write the proteins' ion maps as an SRM or PRM transition list, in any format of `export_library`.

        `add`, `drop`, `window_min` and `skip_unknown` are those of `assay`.
        """
        from ionrepo.queries.assays.swaps import Swaps
        from ionrepo.queries.exports.library import Target
        from ionrepo.queries.exports.transitions import map_entries
        from ionrepo.queries.ions.ionmap import protein_maps
        from ionrepo.queries.ions.map_rules import MapOptions
        from ionrepo.queries.retention.times import TimeScale, time_scale

        names, swaps = _checked(proteins, rt_run, window_min), Swaps(as_names([add]), as_names([drop]))
        target, skipped = Target.of(Path(output), format, is_transition_list=True), Counter[str]()
        options = MapOptions(peptides, fragments, companions)
        included = {"include_flagged": include_flagged, "include_unconfident": include_unconfident}
        with self._asking(filters, **included) as (db, run_ids), replacing(target.file) as draft:
            ions = protein_maps(db, names, run_ids, options, swaps, skip_unknown=skip_unknown, warn_of_times=False)
            entries = map_entries(db, ions, run_ids, skipped)
            scales = [own for own in entries.precursors["rt_scale"] if own]
            is_timed = scales or rt_run or estimate_rt  # else other runs' scale would only head empty columns
            scale = time_scale(db, run_ids, rt_run, scales, window_min=window_min) if is_timed else TimeScale("rt_std")
            return target.write(draft, [entries], scale, estimate_rt, skipped)

    def _timed_runs(self) -> list[str]:
        """The runs that `rt_run` can name."""
        from ionrepo.queries.retention.times import timed_run_names

        with self._session() as db:
            return timed_run_names(db)


def _checked(proteins: tuple[Names, ...], rt_run: str | None, window_min: float | None) -> list[str]:
    """Refuse what cannot make an assay, and return the proteins' names."""
    if not (names := as_names(proteins)):
        raise InputError("Name at least one protein.")
    if window_min is not None and not 0.05 <= window_min <= 1000:
        raise InputError(f"A window is from 0.05 to 1,000 minutes wide, not {window_min:g}.")
    if window_min is not None and not rt_run:
        raise InputError("A window is in the minutes of a run. Name one with --rt-run.")
    return names
