"""Loading libraries: each in one transaction, through the same assembly as a run."""

import dataclasses
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ionrepo.loaders.libraries import databases, entries, msp, mzspeclib, tabular
from ionrepo.loaders.metadata.terms import Metadata, Terms
from ionrepo.loaders.runs import spool
from ionrepo.loaders.runs.assembly import RunTable, assemble
from ionrepo.loaders.runs.batch import Batch
from ionrepo.loaders.runs.checks import check_rows
from ionrepo.loaders.runs.identity import warn_of_masses
from ionrepo.loaders.runs.settings import Settings
from ionrepo.loaders.runs.splitting import checked_rows
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.store import rows
from ionrepo.loaders.store.copying import copy_columns, insert_row, update_row
from ionrepo.loaders.store.keys import Keys
from ionrepo.loaders.tables.base import Table
from ionrepo.loaders.tables.cells import missing_fields, read_cells
from ionrepo.loaders.tables.encodings import decode
from ionrepo.loaders.tables.opening import is_workbook_or_parquet
from ionrepo.loaders.tables.text import HEAD_BYTES
from ionrepo.schema.connection.session import Connection, writing
from ionrepo.schema.outdated import mark
from ionrepo.schema.runtime.errors import ConflictError, InputError, listing
from ionrepo.schema.runtime.messages import option
from ionrepo.schema.runtime.outcomes import FileOutcomes
from ionrepo.schema.runtime.workers import Progress
from ionrepo.science.arrays.codes import encode

_PEAK_LIST_READERS = {"MSP or sptxt": msp, "mzSpecLib": mzspeclib}
_FORMATS_OF_TRANSITIONS = ("table", "PQP")
# The other formats hold whole spectra, of which a precursor may have several. They are assembled as a search's are.
_ASSEMBLY_OF_SPECTRA = dataclasses.replace(tabular.FORMAT, has_rival_matches=True)
_METADATA_COLUMNS = ("organism_id", "instrument")  # all that a library takes of an upload's metadata
_STATUS_IN_DRY_RUN = {"loaded": "would load", "replaced": "would replace", "unchanged": "unchanged"}
_BYTES_PER_PART = 20 * 2**20  # of the file; a large library is assembled a part at a time


@dataclass(frozen=True)
class LibraryFile:
    """A file that has been recognized as a library."""

    source: Source
    format: str  # "table", or a name in `_PEAK_LIST_READERS` or `databases.FORMATS`
    table: Table | None = None  # None for the formats that list peaks


class _Result(NamedTuple):
    """What became of one library."""

    library: str
    status: str
    format: str
    source_file: str
    n_precursors: int
    n_fragments: int
    dropped: dict[str, int]


def as_peak_list_library(source: Source) -> LibraryFile | None:
    """Return a file as a library if it is MSP, sptxt or mzSpecLib; else None."""
    head = source.head(HEAD_BYTES)
    if is_workbook_or_parquet(head):
        return None
    text = decode(head)
    for name, reader in _PEAK_LIST_READERS.items():
        if reader.recognizes(text):
            return LibraryFile(source, format=name)
    return None


def load_libraries(
    db: Connection,
    files: list[LibraryFile],
    metadata: Metadata,
    settings: Settings,
    scratch: Path,
    progress: Progress,
    *,
    replace: bool,
    dry_run: bool,
    rebuild: Callable[[], None],
) -> pd.DataFrame:
    """Store each file as a library, which is named by `metadata.experiment` or else after the file.

    Return a row per file: library, status, format, source_file, n_precursors, n_fragments and dropped. A bad file
    stops no other: the good ones are stored, and then an error says what became of each. `rebuild` updates what they
    have outdated.
    """
    if metadata.experiment and len(files) > 1:
        raise InputError(
            f"A name given with {option('experiment')} is that of one library. "
            "Load several apart, or let their files name them."
        )
    terms = Terms(db)
    stated = {name: value for name, value in terms.columns(metadata).items() if name in _METADATA_COLUMNS}
    outcomes = FileOutcomes()
    results = []
    for n_done, file in enumerate(files):
        progress(f"Loading {file.source.name}", n_done, len(files))
        with outcomes.attempting(file.source.name):
            library_row = stated | _identifying_columns(file, metadata)
            with writing(db, rehearsal=dry_run):
                terms.store_unlisted()
                result = _load(db, file, library_row, settings, scratch, replace=replace)
            if dry_run:
                result = result._replace(status=_STATUS_IN_DRY_RUN[result.status])
            results.append(result)
            outcomes.add(file.source.name, f"{result.status} (precursors: {result.n_precursors:,})")
    if not dry_run:
        rebuild()
    rows.update_statistics(db)
    outcomes.raise_if_any_refused()
    return pd.DataFrame(results, columns=_Result._fields)


def _identifying_columns(file: LibraryFile, metadata: Metadata) -> dict[str, str]:
    return {
        "name": metadata.experiment or file.source.stem,
        "format": file.format,
        "source_file": file.source.name,
        "source_sha256": file.source.sha256(),
    }


def _load(
    db: Connection, file: LibraryFile, library_row: dict[str, Any], settings: Settings, scratch: Path, *, replace: bool
) -> _Result:
    """Store one library in the open transaction. A file that is stored already stays as it is, without `replace`."""
    same_file = db.execute("SELECT id FROM library WHERE source_sha256 = %(source_sha256)s", library_row).fetchone()
    if same_file and not replace:
        status = "unchanged"
        (library_id,) = same_file
    else:
        replaced_metadata = _delete_replaced(db, library_row, replace=replace)
        status = "replaced" if replaced_metadata else "loaded"
        no_content_yet = {"n_precursors": 0, "n_fragments": 0, "dropped": {}}
        # What the upload does not state again is kept.
        library_id = insert_row(db, "library", replaced_metadata | library_row | no_content_yet)
        _store_content(db, library_id, file, settings, scratch)
        mark(db, "sequences")
    query = "SELECT n_precursors, n_fragments, dropped FROM library WHERE id = %s"
    n_precursors, n_fragments, dropped = next(db.execute(query, [library_id]))
    return _Result(
        library=library_row["name"],
        status=status,
        format=file.format,
        source_file=file.source.name,
        n_precursors=n_precursors,
        n_fragments=n_fragments,
        dropped=dropped,
    )


def _delete_replaced(db: Connection, library_row: dict[str, Any], *, replace: bool) -> dict[str, Any]:
    """Delete the libraries that have a new one's name or file, and return the `_METADATA_COLUMNS` of the first.

    The result is empty if there is none. If there is one but `replace` is not set, raise a ConflictError.
    """
    stored = db.execute(
        "SELECT id, organism_id, instrument FROM library WHERE name = %(name)s OR source_sha256 = %(source_sha256)s",
        library_row,
    ).fetchall()
    if not stored:
        return {}
    if not replace:
        raise ConflictError(
            f"Another library is stored as {library_row['name']!r}. Replace it with {option('replace', True)}, "
            f"or name this one with {option('experiment')}."
        )
    rows.delete_libraries(db, [library_id for library_id, _, _ in stored])
    _, organism_id, instrument = stored[0]
    return {"organism_id": organism_id, "instrument": instrument}


def _store_content(db: Connection, library_id: int, file: LibraryFile, settings: Settings, scratch: Path) -> None:
    """Store a library's spectra and their counts. Raise an InputError if it has none that can be used."""
    keys = Keys(db)
    dropped: Counter[str] = Counter()
    mass_check: Counter[str] = Counter()
    n_precursors = 0
    n_fragments = 0
    assembly_format = tabular.FORMAT if file.format in _FORMATS_OF_TRANSITIONS else _ASSEMBLY_OF_SPECTRA
    n_parts = 1 + file.source.path.stat().st_size // _BYTES_PER_PART
    tables = (_with_parts_as_runs(table, n_parts) for table in _checked_tables(file, settings))
    parts = spool.by_run(tables, scratch).values()
    for part in parts:
        batch = assemble([RunTable(part.read(), file.source.label)], assembly_format, "fragment_sum", settings)
        has_fragments = np.bincount(batch.fragments.parent, minlength=len(batch.precursors)) > 0
        is_stored = batch.precursors.is_target & has_fragments
        _write_spectra(db, keys, library_id, batch, is_stored)
        (tally,) = batch.tallies
        dropped += tally.dropped + Counter({"decoy, or no named ion": int((~is_stored).sum())})
        mass_check.update(tally.mass_check)
        n_precursors += int(is_stored.sum())
        n_fragments += int((is_stored[batch.fragments.parent] & (batch.fragments.intensity > 0)).sum())
    spool.discard(parts)
    if not n_precursors:
        reasons = f" Rows were dropped for: {listing(sorted(dropped))}." if dropped else ""
        raise InputError(
            f"{file.source.label} holds no spectrum with a peptide and its ions, so nothing was stored.{reasons}"
        )
    warn_of_masses(mass_check)
    counts = {"n_precursors": n_precursors, "n_fragments": n_fragments, "dropped": dict(dropped)}
    update_row(db, "library", library_id, counts)


def _checked_tables(file: LibraryFile, settings: Settings) -> Iterator[pa.Table]:
    """Return a library's rows, in tables of the shape that all formats share."""
    label = file.source.label
    if file.table is None:
        tables = entries.as_rows(_PEAK_LIST_READERS[file.format].read(file.source), label)
        return (check_rows(table, label, is_library=True) for table in tables)
    table_format = databases.FORMATS.get(file.format, tabular.FORMAT)
    missing = missing_fields(table_format.fields, table_format.required, file.table.header)
    if missing:
        raise InputError(f"{label} looks like a library, but lacks: {missing}.")
    return (
        checked_rows(table_format, cells, is_library=True)
        for cells in read_cells(file.table, table_format.fields, settings.decimal_mark)
    )


def _with_parts_as_runs(table: pa.Table, n_parts: int) -> pa.Table:
    """Return a table with each row's part in its column `run`, which is what the spool splits rows by.

    The part follows from the peptidoform, so all rows of a precursor go to one, wherever they stand in the file.
    """
    peptidoform_codes, peptidoforms = encode(table["peptidoform"])
    parts = [str(zlib.crc32(peptidoform.encode()) % n_parts) for peptidoform in peptidoforms.to_pylist()]
    part_of_row = pa.array(parts, pa.string()).take(peptidoform_codes)
    return table.set_column(table.column_names.index("run"), "run", part_of_row)


def _write_spectra(db: Connection, keys: Keys, library_id: int, batch: Batch, is_stored: np.ndarray) -> None:
    """Write those of a batch's precursors that `is_stored` marks, and the names that the batch gives its proteins."""
    precursors = batch.precursors.take(is_stored)
    fragments = batch.fragments.of_parents(np.flatnonzero(is_stored), len(is_stored))
    rows.write_claims(db, "library_id", [library_id], [keys.claims(batch.claims.distinct)])
    set_ids = keys.protein_sets(precursors.protein_sets, precursors["proteins"])
    precursor_ids, _ = keys.precursors(precursors)
    columns = {
        "library_id": np.full(len(precursors), library_id),
        "precursor_id": precursor_ids,
        "protein_set_id": rows.protein_set_columns(precursors, set_ids)["protein_set_id"],
        "precursor_mz": precursors["precursor_mz"],
        "ion_mobility": precursors["ion_mobility"],
        "fragment_sum": precursors["fragment_sum"],
        "library_rt": precursors["rt_min"],
        # A library's only detail is "predicted", and -1 is the code for none.
        "is_predicted": precursors["detail"] >= 0,
    }
    fragment_columns = rows.fragment_arrays(fragments, keys.ions(fragments.names), len(precursors))
    copy_columns(db, "reference_spectrum", columns | fragment_columns)
