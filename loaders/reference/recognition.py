"""Finding the reference files under the paths that a user gave, and telling each one's kind by its content."""

import re
import shutil
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ionrepo.loaders.reference import assemblies, identifiers, sequences, terms
from ionrepo.loaders.reference.base import Kind
from ionrepo.loaders.sources.files import find_sources, walk
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables.encodings import decode
from ionrepo.loaders.tables.text import HEAD_BYTES
from ionrepo.schema.runtime.errors import InputError, listing, warn
from ionrepo.schema.runtime.outcomes import FileOutcomes

_KINDS = (*terms.KINDS, sequences.FASTA, *identifiers.KINDS, *assemblies.KINDS)  # the first that matches counts
_NOT_REFERENCE_DATA = (
    "not reference data that ionrepo reads. It takes bto.obo, NCBI's taxdump, FASTA, UniProt idmapping, "
    "Complex Portal tables, GMT and UniProt2Reactome."
)
_TAXDUMP_FILES = ("names.dmp", "nodes.dmp")
_OTHER_TAXDUMP_ENDINGS = (".dmp", ".prt", "readme.txt")  # which are expected, and not worth a warning
_TAR_MARK = b"ustar"
_TAR_MARK_OFFSET = 257


class ReferenceFile(NamedTuple):
    """A file that has been recognized as reference data."""

    source: Source
    kind: Kind


def find_reference_files(
    paths: list[Path], scratch: Path, outcomes: FileOutcomes, *, as_contaminants: bool
) -> list[ReferenceFile]:
    """Return the reference files under the paths, each once.

    Any other file is passed over if it lies in a folder or an archive, and refused if the user named it. A file that
    cannot be opened is refused too. Refusals go to `outcomes`, and stop no other file.
    """
    files = []
    passed_over = []
    for source, is_named in _find_sources(paths, scratch, outcomes).items():
        with outcomes.attempting(source.name):
            kind = _kind_of(source, as_contaminants=as_contaminants)
            if kind:
                files.append(ReferenceFile(source, kind))
            elif is_named:
                raise InputError(f"{source.label}: {_NOT_REFERENCE_DATA}")
            elif not source.name.endswith(_OTHER_TAXDUMP_ENDINGS):
                passed_over.append(source.name)
                outcomes.add(source.name, "passed over, as it holds no reference data")
    if not files:
        outcomes.raise_if_any_refused()
        raise InputError(f"{listing(paths)}: {_NOT_REFERENCE_DATA}")
    if passed_over:
        warn(f"Passed over, as they hold no reference data: {listing(passed_over)}.")
    return files


def _find_sources(paths: list[Path], scratch: Path, outcomes: FileOutcomes) -> dict[Source, bool]:
    """Return the files under the paths and in their archives, and for each whether the user named it itself."""
    is_named_by_source = {}
    # One file at a time, because `find_sources` gives up on all of them at a damaged one.
    for file, is_named in _files_under(paths).items():
        with outcomes.attempting(file.name):
            for archive_or_file in find_sources([file], scratch):
                for source in _untarred(archive_or_file, scratch):
                    is_named_by_source[source] = is_named and source.collection is None
    return is_named_by_source


def _files_under(paths: list[Path]) -> dict[Path, bool]:
    """Return the paths with each folder replaced by its files, each once, and for each whether the user named it."""
    by_real_path: dict[Path, tuple[Path, bool]] = {}
    for path in map(Path.expanduser, paths):
        if path.is_dir():
            for file in walk(path):
                by_real_path.setdefault(file.resolve(), (file, False))
        else:
            by_real_path[path.resolve()] = (path, True)
    return dict(by_real_path.values())


def _untarred(source: Source, scratch: Path) -> Iterator[Source]:
    """Yield the taxonomy's files if this is a tar file, as NCBI also publishes them; and else the file itself."""
    if source.head(_TAR_MARK_OFFSET + len(_TAR_MARK))[_TAR_MARK_OFFSET:] != _TAR_MARK:
        yield source
        return
    try:
        with source.open() as content, tarfile.open(fileobj=content, mode="r|") as archive:
            for member in archive:
                name = member.name.rpartition("/")[2]
                member_content = archive.extractfile(member) if name in _TAXDUMP_FILES and member.isreg() else None
                if member_content:
                    # The copy gets a name of ours, so that no path in the archive is ever written to.
                    with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as copy:
                        shutil.copyfileobj(member_content, copy)
                    yield Source(
                        label=f"{source.label}/{name}", name=name, path=Path(copy.name), collection=source.stem
                    )
    except tarfile.TarError as error:
        raise InputError(f"{source.label} is damaged or cut short ({error}).") from None


def _kind_of(source: Source, *, as_contaminants: bool) -> Kind | None:
    head = decode(source.head(HEAD_BYTES)).replace("\r\n", "\n").replace("\r", "\n")
    for kind in _KINDS:
        if re.match(kind.start_pattern, head):
            return sequences.CONTAMINANTS if kind is sequences.FASTA and as_contaminants else kind
    # A GMT whose second column is free text looks like any other table, so only its name can tell.
    if ".gmt" in source.name.lower() and "\t" in head:
        return assemblies.GMT
    return None
