"""The methods that correct, remove and refresh stored runs."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Unpack

from ionrepo.api.base import Connected
from ionrepo.api.declaration import Option, declare
from ionrepo.api.options import Filters, Jobs, Names, PathLike, Progress, Scheduler, as_names, no_progress
from ionrepo.schema.runtime.errors import InputError, UsageError
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.schema.runtime.messages import option

if TYPE_CHECKING:
    from ionrepo.reports.tables import Table


class Housekeeping(Connected):
    @declare(command="edit")
    def edit(
        self,
        run: Annotated[Names | None, Option("The runs to correct; * stands for any text.")] = None,
        *,
        samples: Annotated[
            PathLike | None, Option("Take the corrections from a sample sheet.", metavar="SHEET", label="Sample sheet")
        ] = None,
        organism: Annotated[str | int | None, Option("The new organism.")] = None,
        tissue: Annotated[str | None, Option("The new tissue.")] = None,
        study: Annotated[str | None, Option("The study to move them to. It may be a new one.")] = None,
        experiment: Annotated[str | None, Option("The new experiment.")] = None,
        laboratory: Annotated[str | None, Option("The new laboratory.")] = None,
        instrument: Annotated[str | None, Option("The new instrument.")] = None,
        condition: Annotated[str | None, Option("The new condition.")] = None,
        sample: Annotated[str | None, Option("The sample that it is a fraction or a repeat of.")] = None,
        fraction: Annotated[str | int | None, Option("Which fraction it is.")] = None,
        attributes: Annotated[
            Mapping[str, str] | None, Option("A further column.", flag="attribute", metavar="NAME=VALUE")
        ] = None,
        clear: Annotated[Names | None, Option("Empty this field or further column.")] = None,
    ) -> "Table":
        """Correct runs' metadata without uploading them again.

        The answer has the runs as they now are, with the `design` of their studies, and a last column `changes` that
        says what really changed in each.
        """
        from ionrepo.loaders.editing import describe_changes, edit_runs
        from ionrepo.loaders.metadata.sheets import read_sheet_file
        from ionrepo.loaders.metadata.terms import Metadata
        from ionrepo.queries.inventory import stored_runs
        from ionrepo.queries.inventory.studies import studies

        metadata = Metadata(
            organism=organism,
            tissue=tissue,
            study=study,
            experiment=experiment,
            laboratory=laboratory,
            instrument=instrument,
            condition=condition,
            sample=sample,
            fraction=None if fraction is None else str(fraction),
            attributes=dict(attributes or {}),
        )
        if not (samples or (run and (metadata.stated() or clear))):
            raise InputError(f"Name the runs and what to change, or give a sheet with {option('samples')}.")
        with scratch_folder() as scratch:
            sheet = read_sheet_file(Path(samples), scratch) if samples else []
        with self._changing() as db:
            run_ids = self._selection({"run": run or None}).required_run_ids(db)
            changes = edit_runs(
                db, run_ids, metadata, sheet, as_names(clear), self._require_owner, self._uploader().name
            )
        with self._session() as db:
            runs = stored_runs.runs(db, list(changes))
            designs = studies(db, list(changes)).set_index("study")["design"]
        described = [describe_changes(changes[run_id]) for run_id in runs["run_id"]]
        return runs.assign(design=runs["study"].map(designs), changes=described)

    @declare(command="remove")
    def remove(
        self,
        run: Annotated[Names | None, Option("The runs' exact names.")] = None,
        *,
        study: Annotated[Names | None, Option("Remove this study's runs: all, or those named.")] = None,
        experiment: Annotated[Names | None, Option("Remove this experiment's runs: all, or those named.")] = None,
        dry_run: Annotated[bool, Option("Show what would be removed, and remove nothing.")] = False,
    ) -> "Table":
        """Remove runs, a study or an experiment, whole.

        The answer has the runs that were removed.
        """
        from ionrepo.loaders.editing import remove_runs
        from ionrepo.queries.inventory import stored_runs

        filters = {
            "run": as_names(run) or None,
            "study": as_names(study) or None,
            "experiment": as_names(experiment) or None,
        }
        selection = self._selection(filters, exact_names=True)
        if not selection.is_filtered:
            raise UsageError(f"Name the runs to remove, or set {option('study')} or {option('experiment')}.")
        with self._session() if dry_run else self._changing() as db:
            run_ids = selection.required_run_ids(db)
            self._require_owner(db, run_ids)
            removed = stored_runs.runs(db, run_ids)
            if not dry_run:
                remove_runs(db, run_ids, self._uploader().name)
            return removed

    @declare(command="changes", route="/changes")
    def changes(
        self,
        *,
        run: Annotated[str | None, Option("Only the run of this exact name, even if it was removed.")] = None,
        study: Annotated[str | None, Option("Only the study that had this exact name at the time.")] = None,
    ) -> "Table":
        """List who edited, replaced or removed runs, and when.

        The answer has the columns of the view `changes`, the latest first.
        """
        from ionrepo.queries.inventory.stored_runs import logged_changes

        with self._session() as db:
            return logged_changes(db, run=run, study=study)

    @declare(command="refresh")
    def refresh(
        self,
        *,
        fasta: Annotated[
            PathLike | None,
            Option("Regroup the selected runs by this FASTA, or else those that it fits.", label="FASTA"),
        ] = None,
        outdated: Annotated[
            bool, Option("Only what is marked as outdated, as after an interrupted command.", label="Only outdated")
        ] = False,
        jobs: Jobs = None,
        scheduler: Scheduler = None,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Derive groups, amounts, times and QC again from what is stored.

        The answer has each run's new alignment.
        """
        from ionrepo.loaders.formats.fasta import Proteome
        from ionrepo.loaders.rebuild import Rebuilding
        from ionrepo.loaders.refresh import refresh
        from ionrepo.queries.inventory import stored_runs
        from ionrepo.schema.runtime.workers import workers_for

        self._require_role("admin", "refresh the repository")
        is_filtered = any(filters.values())
        if is_filtered and not fasta:
            raise InputError(f"A refresh concerns all runs. Filters only choose those that {option('fasta')} regroups.")
        if outdated and fasta:
            raise UsageError(f"Set either {option('outdated', True)} or {option('fasta')}.")
        proteome = Proteome.read(Path(fasta)) if fasta else None
        with self._session() as db, workers_for(jobs, scheduler) as workers:
            regrouped_ids = self._selection(filters).required_run_ids(db) if is_filtered else None
            if outdated:
                Rebuilding(db, workers=workers, progress=progress, learns_responses=True).run()
            else:
                refresh(db, progress, workers, proteome, regrouped_ids)
            runs = stored_runs.runs(db, self._selection().run_ids(db))
        return runs[["run_id", "run", "rt_method", "rt_anchors", "rt_residual", "n_proteins"]]
