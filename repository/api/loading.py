"""The methods that change a repository."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ionrepo.api.base import Connected, Names, PathLike, Progress, no_progress
from ionrepo.schema.errors import InputError
from ionrepo.schema.session import column, writing

if TYPE_CHECKING:
    from pandas import DataFrame


class Loading(Connected):
    def upload(
        self,
        *paths: PathLike | Iterable[PathLike],
        organism: str | int | None = None,
        tissue: str | None = None,
        experiment: str | None = None,
        laboratory: str | None = None,
        instrument: str | None = None,
        condition: str | None = None,
        standard: str | tuple[str, float] | Mapping[str, float] | None = None,
        max_q: float = 0.01,
        max_fpr: float = 4.0,
        prefix: str = "",
        decimal: Literal["point", "comma"] | None = None,
        replace: bool = False,
        dry_run: bool = False,
        progress: Progress = no_progress,
    ) -> "DataFrame":
        """Load result files, folders or zips. Returns a row per run, with its status and counts.

        `standard` is a spiked protein and its fmol, as in "P00924=50". `max_fpr` is PLGS's protein
        false-positive rate, in percent. `prefix` goes before each run's name. `progress` is called with
        what is being done, the steps done and the steps in all.
        """
        from ionrepo.loaders.metadata import Metadata
        from ionrepo.loaders.settings import Settings, Standard, decimal_mark
        from ionrepo.loaders.upload import Request, upload

        request = Request(
            _paths(paths),
            Metadata(organism, tissue, experiment, laboratory, instrument, condition),
            Settings(max_q, max_fpr, None if standard is None else Standard.of(standard), decimal_mark(decimal)),
            prefix=prefix,
            replace=replace,
            dry_run=dry_run,
        )
        with self._session() as db:
            return upload(db, request, progress)

    def remove(self, run: Names | None = None, *, experiment: Names | None = None) -> "DataFrame":
        """Take out runs, or whole experiments, by their exact names. Returns the runs that were removed.

        Given both, it takes out only those runs that are in those experiments.
        """
        from ionrepo.loaders.storage import delete_runs
        from ionrepo.queries import filters, inventory

        names = {
            kind: own for kind, given in (("run", run), ("experiment", experiment)) if (own := filters.as_list(given))
        }
        if not names:
            raise InputError("Name the runs to remove, or an --experiment.")
        with self._session() as db, writing(db):
            exact = {kind: filters.stored_names(db, kind, own, exact=True) for kind, own in names.items()}
            run_ids = filters.require_runs(db, exact)
            removed = inventory.runs(db, run_ids)
            delete_runs(db, run_ids)
            return removed

    def refresh(self, *, progress: Progress = no_progress) -> "DataFrame":
        """Align all runs' retention times to today's consensus. Returns each run's new fit."""
        from ionrepo.loaders.alignment import refresh
        from ionrepo.queries import inventory

        with self._session() as db:
            refresh(db, progress)
            runs = inventory.runs(db, column(db, "SELECT id FROM run"))
        return runs[["run_id", "run", "rt_method", "rt_anchors", "rt_residual"]]


def _paths(given: tuple[PathLike | Iterable[PathLike], ...]) -> list[Path]:
    paths = [Path(path) for item in given for path in (item if _is_several(item) else [item])]  # type: ignore
    if not paths:
        raise InputError("Name at least one file or folder.")
    return paths


def _is_several(item: object) -> bool:
    return isinstance(item, Iterable) and not isinstance(item, str)
