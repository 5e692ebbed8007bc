"""Stored runs' groups, amounts and quality, computed again from their measurements."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from ionrepo.loaders.derived.amounts import amounts_of, summed_amounts
from ionrepo.loaders.derived.quality import quality_of
from ionrepo.loaders.derived.regrouping import regrouped
from ionrepo.loaders.derived.times import PeptideTimes
from ionrepo.loaders.formats.fasta import Proteome
from ionrepo.loaders.runs.batch import INTACT, Precursors
from ionrepo.loaders.runs.settings import Standard
from ionrepo.loaders.store import rows as store
from ionrepo.loaders.store.copying import stage
from ionrepo.loaders.store.keys import KnownKeys
from ionrepo.loaders.store.samples import Run, as_samples, stored_fractions
from ionrepo.schema.connection.scan import read_arrow
from ionrepo.schema.connection.session import Connection
from ionrepo.science.arrays.codes import encode, groups, recode
from ionrepo.science.chemistry.peptide_table import PeptideTable
from ionrepo.science.quality.chromatography import criteria_flags


def update_sums(db: Connection) -> None:
    """Derive again wherever a sample's set of fractions has changed. Call it with the write lock to oneself."""
    for sample in as_samples(stored_fractions(db)):
        marker = [run["id"] for run in sample] if len(sample) > 1 else None
        if any(run["summed_runs"] != marker for run in sample):
            derive_again(db, [sample], KnownKeys())
            db.execute("UPDATE run SET summed_runs = %s WHERE id = ANY(%s)", [marker, [run["id"] for run in sample]])


def derive_again(
    db: Connection,
    samples: list[list[Run]],
    known: KnownKeys,
    proteome: Proteome | None = None,
    least_share: Mapping[int, float] | None = None,
) -> tuple[PeptideTimes, dict[int, float]]:
    """Replaces what is derived of these runs but their alignments, in one transaction. Hold their locks.

    A run is regrouped by the proteome if that has the `least_share` of its precursors that is given for its id.
    Returns the runs' times, and each run's share.
    """
    runs = [run for sample in samples for run in sample]
    run_ids, sizes = np.array([run["id"] for run in runs]), np.array(list(map(len, samples)))
    rows, share = read_targets(db, run_ids), np.zeros(len(runs))
    if proteome and least_share:
        least = np.array([least_share.get(run["id"], np.inf) for run in runs])
        rows, share = regrouped(rows, proteome, least)
    standards = [next(filter(None, map(Standard.of_run, sample)), None) for sample in samples for _ in sample]
    own = amounts_of(rows, standards)
    quality, times = quality_of(rows, own)
    amounts = summed_amounts(rows, np.repeat(np.cumsum(sizes) - sizes, sizes), standards) if sizes.max() > 1 else own
    with known.granting(db) as keys:
        group_ids = keys.protein_sets(amounts.groups, amounts.peptides["group"])
        panel_ids = keys.protein_sets(own.groups, *(one.panel_groups for one in quality))
        set_ids = keys.protein_sets(rows.protein_sets, rows["proteins"], rows["listed"]) if proteome else None
    form_ids = np.zeros(len(rows.peptides), np.int32)
    form_ids[rows["peptide"]] = rows["peptidoform_id"]
    with db.transaction():
        store.delete_rows(
            db, run_ids.tolist(), *store.AMOUNT_TABLES, *store.PROFILE_TABLES, "chromatography", "run_profile"
        )
        store.write_amounts(db, amounts, run_ids, rows.channels, form_ids, group_ids)
        described = [(run["id"], one, criteria_flags(run["criteria"])) for run, one in zip(runs, quality, strict=True)]
        store.write_quality(db, described, rows["precursor_id"], panel_ids)
        if proteome and set_ids is not None:
            _store_regrouping(db, rows, run_ids, set_ids)
            db.execute(
                "UPDATE run SET settings = settings || jsonb_build_object('fasta_sha256', %s::text) WHERE id = ANY(%s)",
                [proteome.sha256, run_ids[share >= least].tolist()],
            )
    return times, dict(zip(run_ids.tolist(), share.tolist(), strict=True))


def read_targets(db: Connection, run_ids: np.ndarray) -> Precursors:
    """The stored target precursors, as an upload had them. A run is numbered by its place in `run_ids`."""
    table = read_arrow(
        db,
        """SELECT array_position(%(runs)s::int[], run_id) - 1 AS run, precursor_id, peptidoform_id, peptidoform, charge,
               channel, coalesce(protein_set_id, 0) AS set_id, coalesce(listed_set_id, protein_set_id, 0) AS listed,
               quantity, rt_min, fwhm_min, peak_width_min, mass_error_ppm, global_q_value, protein_q_value,
               search_pass::real
           FROM observation JOIN named_precursor USING (precursor_id) WHERE run_id = ANY(%(runs)s::int[])""",
        {"runs": run_ids.tolist()},
    )
    (peptide, proforma), (channel, channels) = encode(table["peptidoform"]), encode(table["channel"])
    columns = {name: table[name].to_numpy() for name in table.column_names if name not in ("peptidoform", "channel")}
    columns |= {name: values.astype(float) for name, values in columns.items() if values.dtype == np.float32}
    set_ids, place = np.unique([columns["set_id"], columns["listed"]], return_inverse=True)
    names = read_arrow(
        db,
        """SELECT name FROM unnest(%s::int[]) WITH ORDINALITY AS own (id, place)
           LEFT JOIN protein_set USING (id) ORDER BY place""",
        [set_ids.tolist()],
    )
    (columns["proteins"], columns["listed"]), sets = recode(place.reshape(2, -1), names["name"].combine_chunks())
    columns |= {
        "peptide": peptide,
        "channel": channel,
        "is_decoy": np.zeros(len(table), bool),
        "kind": np.full(len(table), INTACT),
    }
    rows = Precursors(columns, len(run_ids), PeptideTable(proforma), channels, sets)
    return rows.take(groups(*rows.key())[1])


def _store_regrouping(db: Connection, rows: Precursors, run_ids: np.ndarray, set_ids: np.ndarray) -> None:
    changed = rows.take(set_ids[rows["proteins"]] != rows["set_id"])
    keys = {"precursor_id": changed["precursor_id"], "run_id": pa.array(run_ids[changed["run"]], pa.int32())}
    stage(db, "regrouped", keys | store.set_columns(changed.columns, set_ids))
    db.execute(
        """ANALYZE regrouped;
           UPDATE observation o SET protein_set_id = n.protein_set_id, listed_set_id = n.listed_set_id
           FROM regrouped n WHERE (n.precursor_id, n.run_id) = (o.precursor_id, o.run_id)"""
    )
