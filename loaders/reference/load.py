"""Loading reference files, each recognized by its content and stored in one transaction."""

import re
import shutil
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from ionrepo.loaders.formats.fasta import Proteome
from ionrepo.loaders.reference import assemblies, identifiers, sequences, terms
from ionrepo.loaders.reference.base import Kind
from ionrepo.loaders.sources.files import Source, find_sources
from ionrepo.loaders.store import rows
from ionrepo.loaders.tables.text import HEAD_BYTES, decode
from ionrepo.schema.connection.session import Connection, writing
from ionrepo.schema.runtime.errors import InputError, listing, warn
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.schema.runtime.workers import Progress

_KINDS = (*terms.KINDS, sequences.FASTA, *identifiers.KINDS, *assemblies.KINDS)


def load_reference(db: Connection, paths: list[Path], contaminants: bool, progress: Progress) -> pd.DataFrame:
    with scratch_folder() as scratch:
        sources = [inner for source in find_sources(paths, scratch) for inner in _untarred(source, scratch)]
        kinds = {source: _kind(source, contaminants) for source in sources}
        unknown = [source for source, kind in kinds.items() if kind is None]
        named = [source.label for source in unknown if source.collection is None]
        if named or len(unknown) == len(sources):
            raise InputError(
                f"{listing(named or paths)}: not reference data that ionrepo reads. It takes "
                "bto.obo, NCBI's taxdump, FASTA, UniProt idmapping, Complex Portal tables, GMT and UniProt2Reactome."
            )
        if passed_over := [
            source.name for source in unknown if not source.name.endswith((".dmp", ".prt", "readme.txt"))
        ]:
            warn(f"Passed over, as they hold no reference data: {listing(passed_over)}.")
        results: list[tuple[str, str, int]] = []
        for source, kind in kinds.items():
            if kind:
                progress(f"Loading {source.name}", len(results), len(sources) - len(unknown))
                results.append((source.name, kind.title, _load(db, source, kind)))
    rows.update_statistics(db)
    if sequences.FASTA in kinds.values():
        sequences.warn_of_other_accessions(db)
    return pd.DataFrame(results, columns=["file", "kind", "n_entries"])


def _load(db: Connection, source: Source, kind: Kind) -> int:
    with writing(db):
        count = kind.load(db, source)
        _record_file(db, source.name, source.sha256(), kind.title, count)
    return count


def store_proteome(db: Connection, proteome: Proteome) -> None:
    """Keep the FASTA that runs are grouped by as reference data."""
    with writing(db):
        count = sequences.store_sequences(db, proteome.proteins)
        _record_file(db, proteome.source.name, proteome.sha256, sequences.FASTA.title, count)


def _record_file(db: Connection, name: str, sha256: str, kind: str, count: int) -> None:
    db.execute(
        "INSERT INTO reference_file (sha256, kind, name, n_entries) VALUES (%s, %s, %s, %s) ON CONFLICT DO NOTHING",
        [sha256, kind, name, count],
    )


def _kind(source: Source, contaminants: bool) -> Kind | None:
    head = decode(source.head(HEAD_BYTES)).replace("\r\n", "\n").replace("\r", "\n")
    kind = next((kind for kind in _KINDS if re.match(kind.start_pattern, head)), None)
    if kind is sequences.FASTA and contaminants:
        return sequences.CONTAMINANTS
    # A GMT whose second column is free text looks like any other table.
    return kind or (assemblies.GMT if ".gmt" in source.name.lower() and "\t" in head else None)


def _untarred(source: Source, scratch: Path) -> Iterator[Source]:
    """NCBI also publishes its taxonomy as a tar file. Copies get names of ours."""
    if source.head(262)[257:] != b"ustar":
        yield source
        return
    try:
        with source.open() as content, tarfile.open(fileobj=content, mode="r|") as archive:
            for member in archive:
                name = member.name.rpartition("/")[2]
                if name in ("names.dmp", "nodes.dmp") and member.isreg() and (inner := archive.extractfile(member)):
                    with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as copy:
                        shutil.copyfileobj(inner, copy)
                    yield Source(f"{source.label}/{name}", name, Path(copy.name), collection=source.stem)
    except tarfile.TarError as error:
        raise InputError(f"{source.label} is damaged or cut short ({error}).") from None
