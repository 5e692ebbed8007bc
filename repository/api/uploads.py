"""The methods that change a repository."""

import dataclasses
import getpass
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from ionrepo.api.base import Connected, Filters, Names, PathLike, Progress, as_names, as_paths, no_progress
from ionrepo.queries.selection.selection import Selection
from ionrepo.schema.connection.session import column
from ionrepo.schema.runtime.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

    from ionrepo.loaders.metadata.terms import Metadata
    from ionrepo.loaders.reading.preview import Preview
    from ionrepo.loaders.runs.settings import Uploader
    from ionrepo.loaders.upload import Request

_DESCRIBING = ("organism", "tissue", "experiment", "laboratory", "instrument", "condition")


class Uploads(Connected):
    def upload(
        self,
        *paths: PathLike | Iterable[PathLike],
        organism: str | int | None = None,
        tissue: str | None = None,
        experiment: str | None = None,
        laboratory: str | None = None,
        instrument: str | None = None,
        condition: str | None = None,
        samples: PathLike | None = None,
        fasta: PathLike | None = None,
        columns: Mapping[str, str] | None = None,
        library: bool = False,
        standard: str | tuple[str, float] | Mapping[str, float] | None = None,
        max_q: float = 0.01,
        max_fpr: float = 4.0,
        prefix: str = "",
        decimal: Literal["point", "comma"] | None = None,
        replace: bool = False,
        dry_run: bool = False,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress = no_progress,
    ) -> "DataFrame":
        """Load result files, folders or zips. Returns a row per run, with its status and counts.

        `samples` is a sample sheet. `columns` maps the plain format's names to another table's. With `library`,
        the files are spectral libraries, and a row per library is returned. `standard` is a spiked protein and
        its fmol, as in "P00924=50". `max_fpr` is PLGS's protein false-positive rate, in percent. `prefix` goes
        before each run's name. `progress` is called with what is being done, the steps done and the steps in all.
        The work is shared among `jobs` cores (by default up to 4), or on a Dask `scheduler`.
        """
        from ionrepo.loaders.upload import upload

        self._require_role(*(("admin", "load libraries") if library else ("uploader", "upload")))
        if library and (samples or fasta or columns or standard or prefix):
            raise InputError("A library is no run: it takes no sample sheet, FASTA, columns, standard or prefix.")
        described = (organism, tissue, experiment, laboratory, instrument, condition)
        request = self._request(
            as_paths(paths), described, samples, fasta, columns, standard, (max_q, max_fpr), decimal
        )
        request = dataclasses.replace(
            request, is_library=library, prefix=prefix, replace=replace, dry_run=dry_run, jobs=jobs, scheduler=scheduler
        )
        with self._session() as db:
            return upload(db, request, progress)

    def _request(
        self,
        paths: list[Path],
        described: tuple[Any, ...],
        samples: PathLike | None,
        fasta: PathLike | None,
        columns: Mapping[str, str] | None,
        standard: str | tuple[str, float] | Mapping[str, float] | None,
        limits: tuple[float, float],
        decimal: str | None,
    ) -> "Request":
        """The options that say what files hold, checked. `limits` are max_q and max_fpr."""
        from ionrepo.loaders.formats.fasta import Proteome
        from ionrepo.loaders.formats.plain import with_columns
        from ionrepo.loaders.metadata.terms import Metadata
        from ionrepo.loaders.runs.settings import Settings, Standard, decimal_mark
        from ionrepo.loaders.upload import Request

        spiked = None if standard is None else Standard.of(standard)
        return Request(
            paths,
            Metadata(*described),
            Settings(*limits, spiked, decimal_mark(decimal), Proteome.read(Path(fasta)) if fasta else None),
            self._uploader(),
            samples=Path(samples) if samples else None,
            mapped_format=with_columns(columns) if columns else None,
        )

    def _preview_upload(self, excerpts: list[Path], samples: Path | None, options: Mapping[str, Any]) -> "Preview":
        """What `upload` would refuse, as far as its options and the files' headers show."""
        from ionrepo.loaders.reading.preview import preview
        from ionrepo.schema.runtime.files import scratch_folder

        with self._session() as db, scratch_folder() as scratch:
            return preview(db, excerpts, samples, options, scratch)

    def _describing(self, filters: dict[str, Any]) -> "Metadata":
        """With --upload, some filters describe the new run instead. All but the organism are taken out of `filters`."""
        from ionrepo.loaders.metadata.terms import Metadata, Terms

        described = [as_names([filters.get(name) or []]) for name in _DESCRIBING]
        if not all(described[:2]) or max(map(len, described)) > 1:
            raise InputError("--upload needs one --organism and one --tissue.")
        said: dict[str, Any] = {name: own[0] for name, own in zip(_DESCRIBING, described, strict=True) if own}
        filters |= dict.fromkeys(_DESCRIBING[1:])
        with self._session() as db:
            Terms(db).columns(metadata := Metadata(**said))  # a mistyped tissue is reported before the work
        return metadata

    def remove(self, run: Names | None = None, *, experiment: Names | None = None) -> "DataFrame":
        """Take out runs, or whole experiments, by their exact names. Returns the runs that were removed.

        Given both, it takes out only those runs that are in those experiments.
        """
        from ionrepo.loaders.editing import remove_runs
        from ionrepo.queries.inventory import stored_runs
        from ionrepo.queries.selection import filters

        names = {
            kind: own for kind, given in (("run", run), ("experiment", experiment)) if (own := filters.as_list(given))
        }
        if not names:
            raise InputError("Name the runs to remove, or an --experiment.")
        with self._changing() as db:
            exact = {kind: filters.stored_names(db, kind, own, exact=True) for kind, own in names.items()}
            run_ids = Selection(exact, include_assisted=True).required_run_ids(db)
            self._require_owner(db, run_ids)
            removed = stored_runs.runs(db, run_ids)
            remove_runs(db, run_ids)
            return removed

    def edit(
        self,
        run: Names | None = None,
        *,
        samples: PathLike | None = None,
        organism: str | int | None = None,
        tissue: str | None = None,
        experiment: str | None = None,
        laboratory: str | None = None,
        instrument: str | None = None,
        condition: str | None = None,
        sample: str | None = None,
        fraction: str | int | None = None,
        attributes: Mapping[str, str] | None = None,
        clear: Names | None = None,
    ) -> "DataFrame":
        """Correct the metadata of the named runs (* stands for any text), or of those in a sheet. Returns them."""
        from ionrepo.loaders.editing import edit_runs
        from ionrepo.loaders.metadata.sheets import read_sheet_file
        from ionrepo.loaders.metadata.terms import Metadata
        from ionrepo.queries.inventory import stored_runs
        from ionrepo.queries.selection import filters
        from ionrepo.schema.runtime.files import scratch_folder

        described = (organism, tissue, experiment, laboratory, instrument, condition, sample)
        metadata = Metadata(*described, None if fraction is None else str(fraction), None, dict(attributes or {}))
        if not (run or samples) or not (samples or metadata.said() or clear):
            raise InputError("Name the runs and what to change, as in `edit run1 --tissue brain`, or give --samples.")
        with scratch_folder() as scratch:
            sheet = read_sheet_file(Path(samples), scratch) if samples else []
        with self._changing() as db:
            run_ids = Selection({"run": run or None}, include_assisted=True).required_run_ids(db)
            changed = edit_runs(db, run_ids, metadata, sheet, filters.as_list(clear), self._require_owner)
            return stored_runs.runs(db, changed)

    def refresh(
        self,
        *,
        fasta: PathLike | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """Derive all runs' groups, amounts, QC and time scales again from what is stored. Returns each run's new fit.

        With `fasta`, runs are regrouped by it: those that the filters select, or without any, those that it fits.
        """
        from ionrepo.loaders.formats.fasta import Proteome
        from ionrepo.loaders.refresh import refresh
        from ionrepo.queries.inventory import stored_runs
        from ionrepo.schema.runtime.workers import workers_for

        self._require_role("admin", "refresh the repository")
        is_filtered = any(filters.values())
        if is_filtered and not fasta:
            raise InputError("A refresh concerns all runs. Filters only choose those that --fasta regroups.")
        proteome = Proteome.read(Path(fasta)) if fasta else None
        with self._session() as db, workers_for(jobs, scheduler) as workers:
            refresh(
                db,
                progress,
                workers,
                proteome,
                Selection(filters, include_assisted=True).required_run_ids(db) if is_filtered else None,
            )
            runs = stored_runs.runs(db, column(db, "SELECT id FROM run"))
        return runs[["run_id", "run", "rt_method", "rt_anchors", "rt_residual", "n_proteins"]]

    def _uploader(self) -> "Uploader":
        from ionrepo.loaders.runs.settings import Uploader

        if self._account:
            return Uploader(self._account.name, self._account.may("admin"))
        try:
            # No account can have such a name, so on the web only admins own these runs.
            return Uploader(f"{getpass.getuser()} (local)")
        except (KeyError, OSError):
            return Uploader("(local)")
