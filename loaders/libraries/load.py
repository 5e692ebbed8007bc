"""Loading libraries: each in one transaction, through the same assembly as a run."""

import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ionrepo.loaders import spool, storage
from ionrepo.loaders.assembly import Measurements, assemble
from ionrepo.loaders.copying import copy_columns
from ionrepo.loaders.dictionaries import Dictionaries
from ionrepo.loaders.identity import mapped, warn_of_masses
from ionrepo.loaders.libraries import databases, entries, msp, mzspeclib, tabular
from ionrepo.loaders.metadata import Metadata, Terms
from ionrepo.loaders.settings import Progress, Settings
from ionrepo.loaders.sources import Source
from ionrepo.loaders.splitting import check_rows
from ionrepo.loaders.tables.base import Table
from ionrepo.loaders.tables.cells import missing_fields, read_cells
from ionrepo.loaders.tables.text import HEAD_BYTES, decode
from ionrepo.schema.errors import ConflictError, InputError, listing
from ionrepo.schema.session import Connection, writing

_PEAK_LISTS = {"MSP or sptxt": msp, "mzSpecLib": mzspeclib}
_BYTES_PER_PART = 20 * 2**20  # of the file; a large library is assembled a part at a time


@dataclass(frozen=True)
class LibraryFile:
    source: Source
    format: str
    table: Table | None = None


def as_peak_list_library(source: Source) -> LibraryFile | None:
    head = decode(source.head(HEAD_BYTES))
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
    storage.update_statistics(db)
    columns = ["library", "status", "format", "source_file", "n_precursors", "n_fragments", "dropped"]
    return pd.DataFrame(results, columns=columns)


def _make_room(db: Connection, row: dict[str, Any], replace: bool) -> tuple[str, int]:
    twin = db.execute("SELECT id FROM library WHERE source_sha256 = %(source_sha256)s", row).fetchone()
    if twin and not replace:
        return "unchanged", twin[0]
    old = db.execute(
        "SELECT id FROM library WHERE name = %(name)s OR source_sha256 = %(source_sha256)s", row
    ).fetchall()
    if old and not replace:
        raise ConflictError(
            f"Another library is stored as {row['name']!r}. Use --replace, or name it with --experiment."
        )
    storage.delete_libraries(db, [library_id for (library_id,) in old])
    empty = {"n_precursors": 0, "n_fragments": 0, "dropped": {}}
    return "replaced" if old else "loaded", storage.insert_row(db, "library", row | empty, "id")


def _store(db: Connection, library_id: int, file: LibraryFile, settings: Settings, scratch: Path) -> None:
    keys, dropped, n_precursors, n_fragments = Dictionaries(db), Counter[str](), 0, 0
    masses = Counter[str]()
    n_parts = 1 + file.source.path.stat().st_size // _BYTES_PER_PART
    parts = spool.by_run((_in_parts(table, n_parts) for table in _rows(file, settings)), scratch).values()
    for part in parts:
        measured = assemble(part.read(), file.source.label, tabular.FORMAT, "fragment_sum", settings)
        is_kept = _write_spectra(db, keys, library_id, measured)
        dropped += measured.dropped + Counter({"decoy, or no named ion": int((~is_kept).sum())})
        masses.update(measured.mass_check)
        n_precursors += int(is_kept.sum())
        n_fragments += int((is_kept[measured.fragments.parent] & (measured.fragments.intensity > 0)).sum())
    spool.discard(parts)
    if not n_precursors:
        why = f" Rows were dropped for: {listing(sorted(dropped))}." if dropped else ""
        raise InputError(
            f"{file.source.label} holds no spectrum with a peptide and its ions, so nothing was stored.{why}"
        )
    warn_of_masses(masses)
    totals = {"n_precursors": n_precursors, "n_fragments": n_fragments, "dropped": dict(dropped)}
    storage.update_row(db, "library", library_id, totals)


def _rows(file: LibraryFile, settings: Settings) -> Iterator[pa.Table]:
    label, kind = file.source.label, databases.FORMATS.get(file.format, tabular.FORMAT)
    if file.table is None:
        tables = entries.as_rows(_PEAK_LISTS[file.format].read(file.source), label)
    elif missing := missing_fields(kind.fields, kind.required, file.table.header):
        raise InputError(f"{label} looks like a library, but lacks: {missing}.")
    else:
        tables = map(kind.convert, read_cells(file.table, kind.fields, settings.decimal_mark))
    return (check_rows(table, label) for table in tables)


def _in_parts(table: pa.Table, n_parts: int) -> pa.Table:
    """All rows of a precursor go to one part, wherever they stand in the file."""
    part = mapped(table["peptidoform"].to_pandas(), lambda text: str(zlib.crc32(text.encode()) % n_parts))
    return table.set_column(table.column_names.index("run"), "run", pa.array(part, pa.string()))


def _write_spectra(db: Connection, keys: Dictionaries, library_id: int, measured: Measurements) -> np.ndarray:
    is_kept = measured.is_target & (np.bincount(measured.fragments.parent, minlength=len(measured.precursors)) > 0)
    table = measured.precursors[is_kept]
    fragments = measured.fragments.of_parents(np.flatnonzero(is_kept), len(is_kept))
    keys.annotate(measured.annotations)
    columns = {
        "library_id": np.full(len(table), library_id),
        "precursor_id": keys.precursors(table),
        "protein_set_id": keys.protein_sets(table["proteins"]),
        "precursor_mz": table["precursor_mz"],
        "library_rt": table["rt_min"],
        "ion_mobility": table["ion_mobility"],
        "fragment_sum": table["fragment_sum"],
        "is_predicted": table["detail"].notna(),
    }
    copy_columns(db, "reference_spectrum", columns | storage.fragment_arrays(keys, fragments, len(table)))
    return is_kept
