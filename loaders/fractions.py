"""Fractions of one sample, whose intensities are summed before amounts are computed.

Each fraction then shows the whole sample's amounts, for the peptides and proteins that it saw.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from psycopg.rows import dict_row

from ionrepo.loaders import storage
from ionrepo.loaders.copying import send
from ionrepo.loaders.dictionaries import Dictionaries
from ionrepo.loaders.quantities import Quantities, quantify_sample
from ionrepo.schema.errors import InputError, listing
from ionrepo.schema.session import Connection

Run = Mapping[str, Any]  # columns of the run table


def sample_key(run: Run) -> tuple[Any, ...] | None:
    """Without a sample's name, runs of one condition, organism and tissue are taken for one sample."""
    if run.get("fraction") is None:
        return None
    described = (run.get("condition"), run["organism_id"], run["tissue_id"])
    return (run["experiment"], run.get("sample") or described)


def fractionated_samples(runs: Iterable[Run]) -> list[list[Run]]:
    """The runs of each sample that has several fractions. Raises InputError where they cannot be summed."""
    by_sample = defaultdict(list)
    for run in runs:
        if key := sample_key(run):
            by_sample[key].append(run)
    samples = [own for own in by_sample.values() if len({run["fraction"] for run in own}) > 1]
    for own in samples:
        fraction, count = Counter(run["fraction"] for run in own).most_common(1)[0]
        if count > 1:
            raise InputError(
                f"{listing(run['name'] for run in own if run['fraction'] == fraction)} are all fraction {fraction} of "
                "one sample. Add a `sample` column that gives each series of fractions its own name."
            )
        for column, what in (
            ("organism_id", "organism"),
            ("tissue_id", "tissue"),
            ("quantity_basis", "kind of intensity"),
        ):
            if len({run[column] for run in own}) > 1:
                raise InputError(
                    f"{listing(run['name'] for run in own)} are fractions of one sample, but differ in {what}."
                )
    return samples


def stored_fractions(db: Connection) -> list[dict[str, Any]]:
    with db.cursor(row_factory=dict_row) as cursor:
        return cursor.execute(
            """SELECT id, name, experiment, sample, fraction, condition, organism_id, tissue_id, quantity_basis,
                   settings, summed_runs FROM run WHERE fraction IS NOT NULL OR summed_runs IS NOT NULL ORDER BY id"""
        ).fetchall()


def update_sums(db: Connection, keys: Dictionaries) -> None:
    """Compute amounts again wherever a sample's set of fractions has changed. Call it under the write lock."""
    runs = stored_fractions(db)
    samples = fractionated_samples(runs)
    summed = {run["id"] for own in samples for run in own}
    alone: list[list[Run]] = [[run] for run in runs if run["id"] not in summed]
    for own in samples + alone:
        run_ids = [run["id"] for run in own]
        marker = run_ids if len(own) > 1 else None
        if any(run["summed_runs"] != marker for run in own):
            _quantify_again(db, keys, own)
            db.execute("UPDATE run SET summed_runs = %s WHERE id = ANY(%s)", [marker, run_ids])


def _quantify_again(db: Connection, keys: Dictionaries, runs: list[Run]) -> None:
    run_ids = [run["id"] for run in runs]
    found = db.execute(
        """SELECT o.run_id, p.sequence, p.peptidoform, p.channel, s.name, o.quantity
           FROM observation o JOIN named_precursor p USING (precursor_id) JOIN run r ON r.id = o.run_id
           LEFT JOIN protein_set s ON s.id = o.protein_set_id
           WHERE o.run_id = ANY(%s) ORDER BY r.name COLLATE "C", o.precursor_id""",
        [run_ids],
        binary=True,
    )
    columns = ["run_id", "sequence", "peptidoform", "channel", "proteins", "quantity"]
    precursors = pd.DataFrame(found.fetchall(), columns=columns).astype({"proteins": "str", "quantity": float})
    precursors = precursors.sort_values(["peptidoform", "quantity"])
    standards = {
        tuple(run["settings"]["standard"][key] for key in ("accession", "fmol"))
        for run in runs
        if "standard" in run["settings"]
    }
    if len(standards) > 1:
        raise InputError(f"{listing(run['name'] for run in runs)} are fractions of one sample, but differ in standard.")
    whole = quantify_sample(precursors, next(iter(standards), None))
    for table in storage.AMOUNT_TABLES:
        db.execute(f"DELETE FROM {table} WHERE run_id = ANY(%s)", [run_ids])
    for run_id, own in precursors.groupby("run_id"):
        peptides = whole.peptides.merge(own[["peptidoform", "channel"]].drop_duplicates())
        proteins = whole.proteins.merge(peptides[["group", "channel"]].drop_duplicates())
        send(db, storage.encode_quantities(db, keys, int(run_id), Quantities(peptides, proteins)))
