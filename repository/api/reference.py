"""The methods for reference data and spectral libraries."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

from ionrepo.api.base import Connected
from ionrepo.api.declaration import Option, declare
from ionrepo.api.options import Names, Paths, Progress, SomeProteins, as_names, as_paths, no_progress
from ionrepo.schema.runtime.errors import NotFoundError, did_you_mean
from ionrepo.schema.runtime.files import scratch_folder

if TYPE_CHECKING:
    from ionrepo.reports.tables import Table


class Reference(Connected):
    @declare(command="reference load")
    def reference_load(
        self,
        *paths: Annotated[Paths, Option("The files, which are recognized by content.", metavar="FILE", needs_one=True)],
        contaminants: Annotated[
            bool, Option("Mark a FASTA's proteins as contaminants.", label="The FASTA's proteins are contaminants")
        ] = False,
        progress: Progress = no_progress,
    ) -> "Table":
        """Load bto.obo, NCBI's taxdump, FASTA, UniProt idmapping, Complex Portal tables, GMT or UniProt2Reactome.

        The answer has a row per file.
        """
        from ionrepo.loaders.reference.load import load_reference

        self._require_role("admin", "load reference data")
        with self._session() as db:
            return load_reference(
                db, as_paths(paths), contaminants=contaminants, progress=progress, rebuild=lambda: self._rebuild(db)
            )

    @declare(command="reference fetch")
    def reference_fetch(
        self,
        *what: Annotated[Names, Option("tissues, taxonomy, pathways, fasta, idmapping or complexes.", needs_one=True)],
        organism: Annotated[
            str | int | Iterable[str | int] | None, Option("The organism, for fasta, idmapping and complexes.")
        ] = None,
        mirror: Annotated[str | None, Option("Take the files from this address instead.", metavar="URL")] = None,
        progress: Progress = no_progress,
    ) -> "Table":
        """Download reference data from its publishers, and load it."""
        from ionrepo.loaders.reference.fetch import addresses, download
        from ionrepo.schema.terms.vocabulary import ORGANISMS

        self._require_role("admin", "load reference data")
        with self._session() as db:
            taxon_ids = [ORGANISMS.find(db, name).id for name in as_names(organism)]
        by_file_name = addresses(as_names(*what), taxon_ids, mirror)
        with scratch_folder() as folder:
            files = [download(address, folder / name, progress) for name, address in by_file_name.items()]
            return self.reference_load(files, progress=progress)

    @declare(command="reference list", route="/reference")
    def reference_list(self) -> "Table":
        """List the reference files that have been loaded."""
        from ionrepo.queries.inventory import reference

        self._warn_if_new()
        with self._session() as db:
            return reference.loaded_files(db)

    @declare(command="reference show", route="/reference/proteins")
    def reference_show(self, *proteins: SomeProteins) -> "Table":
        """Show a protein in every species, and the proteins with an identical sequence."""
        from ionrepo.queries.inventory import reference

        self._warn_if_new()
        with self._session() as db:
            return reference.protein_entries(db, as_names(*proteins))

    @declare(command="libraries", route="/reference/libraries")
    def libraries(self) -> "Table":
        """List the stored spectral libraries."""
        from ionrepo.queries.inventory import reference

        self._warn_if_new()
        with self._session() as db:
            return reference.libraries(db)

    @declare(command="remove --library")
    def remove_library(self, *names: Names) -> "Table":
        """Remove spectral libraries by their exact names, and return them."""
        from ionrepo.loaders.store.rows import delete_libraries

        self._require_role("admin", "remove libraries")
        wanted = as_names(*names)
        with self._changing() as db:
            stored_ids: dict[str, int] = dict(db.execute("SELECT name, id FROM library").fetchall())
            for name in wanted:
                if name not in stored_ids:
                    hint = did_you_mean(name, stored_ids)
                    raise NotFoundError(f"There is no library {name!r} in the repository.{hint}")
            before = self.libraries()
            delete_libraries(db, [stored_ids[name] for name in wanted])
        return before[before["library"].isin(wanted)].reset_index(drop=True)
