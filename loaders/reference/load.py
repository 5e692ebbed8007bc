"""Loading reference files, each in a transaction of its own."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from ionrepo.loaders.formats.fasta import Proteome
from ionrepo.loaders.reference import sequences
from ionrepo.loaders.reference.base import Kind
from ionrepo.loaders.reference.recognition import find_reference_files
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.store import rows
from ionrepo.schema.connection.session import Connection, writing
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.schema.runtime.outcomes import FileOutcomes
from ionrepo.schema.runtime.workers import Progress


def load_reference(
    db: Connection, paths: list[Path], *, contaminants: bool, progress: Progress, rebuild: Callable[[], None]
) -> pd.DataFrame:
    """Load the reference files under the paths, and return a row for each: file, kind and n_entries.

    With `contaminants`, the proteins of a FASTA are marked as such. A bad file stops no other: the good ones are
    loaded, and then an InputError says what became of each. `rebuild` updates what the files have outdated.
    """
    outcomes = FileOutcomes()
    loaded = []
    with scratch_folder() as scratch:
        files = find_reference_files(paths, scratch, outcomes, as_contaminants=contaminants)
        for n_done, (source, kind) in enumerate(files):
            progress(f"Loading {source.name}", n_done, len(files))
            with outcomes.attempting(source.name):
                n_entries = _load_file(db, source, kind)
                loaded.append((source.name, kind.title, n_entries))
                outcomes.add(source.name, f"loaded as {kind.title} (entries: {n_entries:,})")
    table = pd.DataFrame(loaded, columns=["file", "kind", "n_entries"])
    rebuild()
    rows.update_statistics(db)
    if (table["kind"] == sequences.FASTA.title).any():
        sequences.warn_of_other_accessions(db)
    outcomes.raise_if_any_refused()
    return table


def store_proteome(db: Connection, proteome: Proteome) -> None:
    """Keep the FASTA that runs are grouped by as reference data."""
    with writing(db):
        n_entries = sequences.store_sequences(db, proteome.proteins)
        _record_file(db, name=proteome.source.name, sha256=proteome.sha256, kind=sequences.FASTA, n_entries=n_entries)


def _load_file(db: Connection, source: Source, kind: Kind) -> int:
    with writing(db):
        n_entries = kind.load(db, source)
        _record_file(db, name=source.name, sha256=source.sha256(), kind=kind, n_entries=n_entries)
    return n_entries


def _record_file(db: Connection, *, name: str, sha256: str, kind: Kind, n_entries: int) -> None:
    db.execute(
        "INSERT INTO reference_file (sha256, kind, name, n_entries) VALUES (%s, %s, %s, %s) ON CONFLICT DO NOTHING",
        [sha256, kind.title, name, n_entries],
    )
