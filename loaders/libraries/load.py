"""Loading libraries: each in one transaction, through the same assembly as a run."""

import dataclasses
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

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
from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.store import rows
from ionrepo.loaders.store.copying import copy_columns, insert_row, update_row
from ionrepo.loaders.store.keys import Keys, sweep
from ionrepo.loaders.tables.base import Table
from ionrepo.loaders.tables.cells import missing_fields, read_cells
from ionrepo.loaders.tables.opening import is_workbook_or_parquet
from ionrepo.loaders.tables.text import HEAD_BYTES, decode
from ionrepo.schema.connection.session import Connection, writing
from ionrepo.schema.runtime.errors import ConflictError, InputError, listing
from ionrepo.schema.runtime.workers import Progress
from ionrepo.science.arrays.codes import encode

_PEAK_LISTS = {"MSP or sptxt": msp, "mzSpecLib": mzspeclib}
_OF_SPECTRA = dataclasses.replace(tabular.FORMAT, has_rival_matches=True)
_BYTES_PER_PART = 20 * 2**20  # of the file; a large library is assembled a part at a time


@dataclass(frozen=True)
class LibraryFile:
    source: Source
    format: str
    table: Table | None = None


def as_peak_list_library(source: Source) -> LibraryFile | None:
    if is_workbook_or_parquet(start := source.head(HEAD_BYTES)):
        return None
    head = decode(start)
    return next((LibraryFile(source, name) for name, reader in _PEAK_LISTS.items() if reader.recognizes(head)), None)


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
) -> pd.DataFrame:
    if metadata.experiment and len(files) > 1:
        raise InputError("--experiment names one library. Load several apart, or let their files name them.")
    terms, results = Terms(db), []
    said = {name: value for name, value in terms.columns(metadata).items() if name in ("organism_id", "instrument")}
    for done, file in enumerate(files):
        progress(f"Loading {file.source.name}", done, len(files))
        row = {"name": metadata.experiment or file.source.stem, "format": file.format, **said}
        row |= {"source_file": file.source.name, "source_sha256": file.source.sha256()}
        with writing(db), db.transaction(force_rollback=dry_run):
            terms.store_unlisted()
            status, library_id = _make_room(db, row, replace)
            if status != "unchanged":
                _store(db, library_id, file, settings, scratch)
            counts = next(
                db.execute("SELECT n_precursors, n_fragments, dropped FROM library WHERE id = %s", [library_id])
            )
        status = {"loaded": "would load", "replaced": "would replace"}.get(status, status) if dry_run else status
        results.append((row["name"], status, file.format, file.source.name, *counts))
    rows.update_statistics(db)
    columns = ["library", "status", "format", "source_file", "n_precursors", "n_fragments", "dropped"]
    return pd.DataFrame(results, columns=columns)


def _make_room(db: Connection, row: dict[str, Any], replace: bool) -> tuple[str, int]:
    twin = db.execute("SELECT id FROM library WHERE source_sha256 = %(source_sha256)s", row).fetchone()
    if twin and not replace:
        return "unchanged", twin[0]
    query = "SELECT id, organism_id, instrument FROM library WHERE name = %(name)s OR source_sha256 = %(source_sha256)s"
    old = db.execute(query, row).fetchall()
    if old and not replace:
        raise ConflictError(
            f"Another library is stored as {row['name']!r}. Use --replace, or name it with --experiment."
        )
    if old:
        rows.delete_libraries(db, [library_id for library_id, *_ in old])
        sweep(db)
        row = {"organism_id": old[0][1], "instrument": old[0][2]} | row  # what is not restated is kept
    empty = {"n_precursors": 0, "n_fragments": 0, "dropped": {}}
    return "replaced" if old else "loaded", insert_row(db, "library", row | empty)


def _store(db: Connection, library_id: int, file: LibraryFile, settings: Settings, scratch: Path) -> None:
    keys, dropped, n_precursors, n_fragments = Keys(db), Counter[str](), 0, 0
    masses, kind = Counter[str](), tabular.FORMAT if file.format in ("table", "PQP") else _OF_SPECTRA
    n_parts = 1 + file.source.path.stat().st_size // _BYTES_PER_PART
    parts = spool.by_run((_in_parts(table, n_parts) for table in _rows(file, settings)), scratch).values()
    for part in parts:
        batch = assemble([RunTable(part.read(), file.source.label)], kind, "fragment_sum", settings)
        is_kept = _write_spectra(db, keys, library_id, batch)
        dropped += batch.tallies[0].dropped + Counter({"decoy, or no named ion": int((~is_kept).sum())})
        masses.update(batch.tallies[0].mass_check)
        n_precursors += int(is_kept.sum())
        n_fragments += int((is_kept[batch.fragments.parent] & (batch.fragments.intensity > 0)).sum())
    spool.discard(parts)
    if not n_precursors:
        why = f" Rows were dropped for: {listing(sorted(dropped))}." if dropped else ""
        raise InputError(
            f"{file.source.label} holds no spectrum with a peptide and its ions, so nothing was stored.{why}"
        )
    warn_of_masses(masses)
    totals = {"n_precursors": n_precursors, "n_fragments": n_fragments, "dropped": dict(dropped)}
    update_row(db, "library", library_id, totals)


def _rows(file: LibraryFile, settings: Settings) -> Iterator[pa.Table]:
    label, kind = file.source.label, databases.FORMATS.get(file.format, tabular.FORMAT)
    if file.table is None:
        tables = entries.as_rows(_PEAK_LISTS[file.format].read(file.source), label)
        return (check_rows(table, label, is_library=True) for table in tables)
    if missing := missing_fields(kind.fields, kind.required, file.table.header):
        raise InputError(f"{label} looks like a library, but lacks: {missing}.")
    return (
        checked_rows(kind, cells, is_library=True)
        for cells in read_cells(file.table, kind.fields, settings.decimal_mark)
    )


def _in_parts(table: pa.Table, n_parts: int) -> pa.Table:
    """All rows of a precursor go to one part, wherever they stand in the file."""
    peptide, texts = encode(table["peptidoform"])
    parts = pa.array([str(zlib.crc32(text.encode()) % n_parts) for text in texts.to_pylist()], pa.string())
    return table.set_column(table.column_names.index("run"), "run", parts.take(peptide))


def _write_spectra(db: Connection, keys: Keys, library_id: int, batch: Batch) -> np.ndarray:
    is_kept = batch.precursors.is_target & (np.bincount(batch.fragments.parent, minlength=len(batch.precursors)) > 0)
    table, fragments = batch.precursors.take(is_kept), batch.fragments.of_parents(np.flatnonzero(is_kept), len(is_kept))
    rows.write_claims(db, "library_id", [library_id], [keys.claims(batch.claims.distinct)])
    set_ids = keys.protein_sets(table.protein_sets, table["proteins"])
    columns = {
        "library_id": np.full(len(table), library_id),
        "precursor_id": keys.precursors(table)[0],
        "protein_set_id": rows.set_columns(table.columns, set_ids)["protein_set_id"],
        **{name: table[name] for name in ("precursor_mz", "ion_mobility", "fragment_sum")},
        "library_rt": table["rt_min"],
        "is_predicted": table["detail"] >= 0,
    }
    copy_columns(
        db, "reference_spectrum", columns | rows.fragment_arrays(fragments, keys.ions(fragments.names), len(table))
    )
    return is_kept
