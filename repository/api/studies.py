"""The methods that list studies and samples, and that rename and merge studies."""

from typing import TYPE_CHECKING, Annotated, Unpack

from ionrepo.api.base import Connected
from ionrepo.api.declaration import Option, declare
from ionrepo.api.options import Filters, Names, as_names
from ionrepo.schema.runtime.errors import UsageError

if TYPE_CHECKING:
    from ionrepo.reports.tables import Table
    from ionrepo.schema.connection.session import Connection


class Studies(Connected):
    @declare(command="studies", route="/studies")
    def studies(self, **filters: Unpack[Filters]) -> "Table":
        """List the studies, each with its design as it was understood.

        The answer has the columns of the view `studies`, for each study that has a selected run.
        """
        from ionrepo.queries.inventory.studies import studies

        with self._asking(filters, may_be_empty=True, include_assisted=True) as (db, run_ids):
            return studies(db, run_ids)

    @declare(command="samples", route="/samples")
    def samples(self, **filters: Unpack[Filters]) -> "Table":
        """List the samples, with their conditions, injections, fractions and channels.

        The answer has the columns of the view `samples`, for each sample that a selected run measured.
        """
        from ionrepo.queries.inventory.studies import samples

        with self._asking(filters, may_be_empty=True, include_assisted=True) as (db, run_ids):
            return samples(db, run_ids)

    @declare(command="study rename")
    def rename_study(
        self,
        study: Annotated[str, Option("The study's exact name.")],
        name: Annotated[str, Option("Its new name.", label="New name")],
    ) -> "Table":
        """Give a study another name.

        Uploads that still use the old name go on joining it. The answer is the study's row of `studies`.
        """
        from ionrepo.loaders.store.change_log import log_changes
        from ionrepo.loaders.store.studies import rename_study
        from ionrepo.queries.inventory.studies import studies

        new_name = _checked_name(name)
        with self._changing() as db:
            run_ids = self._runs_of_own_studies(db, [study])
            if new_name != study:
                log_changes(db, self._uploader().name, "rename study", dict.fromkeys(run_ids, f"study: {new_name}"))
            rename_study(db, study, new_name)
            return studies(db, run_ids)

    @declare(command="study merge")
    def merge_studies(
        self,
        *studies: Annotated[Names, Option("Their names; * stands for any text.", flag="study", needs_one=True)],
        into: Annotated[str | None, Option("The study that takes their runs. Default: the first.")] = None,
    ) -> "Table":
        """Make several studies one.

        Samples of the same name and condition become one sample. The answer is the merged study's row of `studies`.
        """
        from ionrepo.loaders.store.change_log import log_changes
        from ionrepo.loaders.store.studies import find_study, merge_studies
        from ionrepo.queries.inventory.studies import studies as listed_studies
        from ionrepo.queries.selection.filters import stored_names

        with self._changing() as db:
            names = stored_names(db, "study", as_names(*studies), self._selection().run_ids(db))
            target = _checked_name(into) if into is not None else next(iter(names), "")
            stored_target = find_study(db, target)
            all_names = sorted({*names, stored_target.name} if stored_target else set(names))
            if len(all_names) < 2:
                raise UsageError("Name at least two studies to merge.")
            run_ids = self._runs_of_own_studies(db, all_names)
            moving_names = [name for name in all_names if not stored_target or name != stored_target.name]
            details = dict.fromkeys(self._runs_of_own_studies(db, moving_names), f"study: {target}")
            log_changes(db, self._uploader().name, "merge studies", details)
            merge_studies(db, all_names, target)
        with self._session() as db:
            return listed_studies(db, run_ids)

    def _runs_of_own_studies(self, db: "Connection", names: list[str]) -> list[int]:
        """Return the ids of these studies' runs, if the account may change them all."""
        run_ids = self._selection({"study": names}, exact_names=True).required_run_ids(db)
        self._require_owner(db, run_ids)
        return run_ids


def _checked_name(name: str) -> str:
    """Return a study's name without the spaces around it. Raise an InputError if it cannot be one."""
    from ionrepo.loaders.metadata.terms import Metadata

    Metadata(study=name)
    return name.strip()
