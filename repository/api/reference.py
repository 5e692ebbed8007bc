"""The methods for reference data and spectral libraries."""

import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from ionrepo.api.base import Connected, Names, PathLike, Progress, as_names, as_paths, no_progress
from ionrepo.schema.runtime.errors import NotFoundError, did_you_mean
from ionrepo.schema.terms.vocabulary import ORGANISMS

if TYPE_CHECKING:
    from pandas import DataFrame


class Reference(Connected):
    def reference_load(
        self, *paths: PathLike | Iterable[PathLike], contaminants: bool = False, progress: Progress = no_progress
    ) -> "DataFrame":
        """Load reference files, recognized by content. `contaminants` marks a FASTA's proteins as such."""
        from ionrepo.loaders.reference.load import load_reference

        self._require_role("admin", "load reference data")
        with self._session() as db:
            return load_reference(db, as_paths(paths), contaminants, progress)

    def reference_fetch(
        self,
        *what: Names,
        organism: str | int | Iterable[str | int] | None = None,
        mirror: str | None = None,
        progress: Progress = no_progress,
    ) -> "DataFrame":
        """Download and load tissues, taxonomy, pathways, or an organism's fasta, idmapping or complexes."""
        from ionrepo.loaders.reference.fetch import addresses, download
        from ionrepo.queries.selection.filters import as_list

        self._require_role("admin", "load reference data")
        with self._session() as db:
            wanted = addresses(as_names(what), [ORGANISMS.find(db, name).id for name in as_list(organism)], mirror)
        with tempfile.TemporaryDirectory(prefix="ionrepo-") as folder:
            files = [download(address, Path(folder) / name, progress) for name, address in wanted.items()]
            return self.reference_load(files, progress=progress)

    def reference_list(self) -> "DataFrame":
        """The reference files that have been loaded."""
        from ionrepo.queries.inventory import reference

        self._warn_if_new()
        with self._session() as db:
            return reference.loaded_files(db)

    def reference_show(self, *proteins: Names) -> "DataFrame":
        """What is known of these proteins in every species, and of those with an identical sequence."""
        from ionrepo.queries.inventory import reference

        self._warn_if_new()
        with self._session() as db:
            return reference.protein_entries(db, as_names(proteins))

    def libraries(self) -> "DataFrame":
        """The stored spectral libraries."""
        from ionrepo.queries.inventory import reference

        self._warn_if_new()
        with self._session() as db:
            return reference.libraries(db)

    def remove_library(self, *names: Names) -> "DataFrame":
        """Take out spectral libraries by their exact names. Returns those that were removed."""
        from ionrepo.loaders.editing import remove_libraries

        self._require_role("admin", "remove libraries")
        with self._changing() as db:
            stored: dict[str, int] = dict(db.execute("SELECT name, id FROM library").fetchall())
            for name in (wanted := as_names(names)):
                if name not in stored:
                    raise NotFoundError(f"There is no library {name!r} in the repository.{did_you_mean(name, stored)}")
            before = self.libraries()
            remove_libraries(db, [stored[name] for name in wanted])
        return before[before["library"].isin(wanted)].reset_index(drop=True)
