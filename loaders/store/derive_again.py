"""Computing stored runs' groups, amounts and quality again from their measurements."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ionrepo.loaders.derived.amounts import amounts_of, summed_amounts
from ionrepo.loaders.derived.quality import quality_of
from ionrepo.loaders.derived.regrouping import regroup_by_fasta
from ionrepo.loaders.derived.times import PeptideTimes
from ionrepo.loaders.formats.fasta import Proteome
from ionrepo.loaders.metadata.design import is_stated_gas_phase
from ionrepo.loaders.runs.batch import INTACT, Precursors
from ionrepo.loaders.store import rows as store
from ionrepo.loaders.store.copying import stage
from ionrepo.loaders.store.keys import KnownKeys
from ionrepo.loaders.store.units import Unit, standard_of_unit
from ionrepo.schema.connection.bulk_reading import read_arrow
from ionrepo.schema.connection.session import Connection, sql_file
from ionrepo.schema.outdated import AMOUNTS, clear_for_runs, mark
from ionrepo.science.amounts.gas_phase import mz_windows
from ionrepo.science.arrays.codes import encode, groups, recode
from ionrepo.science.chemistry.masses import PROTON
from ionrepo.science.chemistry.peptide_table import PeptideTable
from ionrepo.science.quality.chromatography import criteria_flags

_DERIVED_TABLES = (*store.AMOUNT_TABLES, *store.PROFILE_TABLES, "chromatography", "run_profile")


class Regrouping(NamedTuple):
    """A FASTA, and the runs that it may regroup."""

    proteome: Proteome
    min_share: Mapping[int, float]  # by a run's id, the share of its precursors that the FASTA must have


class DerivedRuns(NamedTuple):
    """What `derive_again` found out about its runs. All three are in the same order of runs."""

    run_ids: list[int]
    times: PeptideTimes
    share_in_fasta: list[float]  # of each run's precursors; 0 without a FASTA


def derive_again(
    db: Connection, units: list[Unit], known_keys: KnownKeys, regrouping: Regrouping | None = None
) -> DerivedRuns:
    """Replace the units' groups, amounts and quality in one transaction, and return their times.

    Their alignments stay, and what rests on their amounts is marked. The caller must hold the runs' locks.
    """
    runs = [run for unit in units for run in unit]
    run_ids = np.array([run["id"] for run in runs])
    targets = read_targets(db, run_ids)
    share_in_fasta = np.zeros(len(runs))
    if regrouping:
        min_share = np.array([regrouping.min_share.get(run["id"], np.inf) for run in runs])
        targets, share_in_fasta = regroup_by_fasta(targets, regrouping.proteome, min_share)

    # Quality describes the injection, so it rests on each run's amounts by itself, even where fractions are summed.
    standards = [standard_of_unit(unit) for unit in units for _ in unit]
    unsummed = amounts_of(targets, standards)
    qualities, times = quality_of(targets, unsummed)
    amounts = unsummed
    windows = _windows_of_runs(units, targets)
    if len(runs) > len(units):
        n_fractions = np.array([len(unit) for unit in units])
        first_run_of_unit = np.cumsum(n_fractions) - n_fractions
        amounts = summed_amounts(targets, np.repeat(first_run_of_unit, n_fractions), windows, standards)

    with known_keys.granting(db) as keys:
        group_ids = keys.protein_sets(amounts.groups, amounts.peptides["group"])
        panel_group_ids = keys.protein_sets(unsummed.groups, *(quality.panel_groups for quality in qualities))
        if regrouping:
            set_ids = keys.protein_sets(targets.protein_sets, targets["proteins"], targets["listed"])
    peptidoform_ids = np.zeros(len(targets.peptides), np.int32)
    peptidoform_ids[targets["peptide"]] = targets["peptidoform_id"]
    run_qualities = [
        store.RunQuality(run_id=run["id"], quality=quality, criteria_flags=criteria_flags(run["criteria"]))
        for run, quality in zip(runs, qualities, strict=True)
    ]

    with db.transaction():
        store.delete_rows(db, run_ids.tolist(), *_DERIVED_TABLES)
        store.write_amounts(
            db,
            amounts,
            run_ids=run_ids,
            channels=targets.channels,
            peptidoform_ids=peptidoform_ids,
            group_ids=group_ids,
        )
        store.write_quality(db, run_qualities, targets["precursor_id"], panel_group_ids)
        db.execute(
            """UPDATE run
               SET mz_window = nullif(found.number, -1)
               FROM unnest(%s::int[], %s::int[]) AS found (id, number)
               WHERE found.id = run.id AND coalesce(mz_window, -1) <> found.number""",
            [run_ids.tolist(), windows.tolist()],
        )
        clear_for_runs(db, AMOUNTS, run_ids.tolist())
        mark(db, "amounts", run_ids=run_ids.tolist())
        if regrouping:
            mark(db, "evidence", run_ids=run_ids.tolist())
            _store_new_proteins(db, targets, run_ids, set_ids)
            db.execute(
                "UPDATE run SET settings = settings || jsonb_build_object('fasta_sha256', %s::text) WHERE id = ANY(%s)",
                [regrouping.proteome.sha256, run_ids[share_in_fasta >= min_share].tolist()],
            )
    return DerivedRuns(run_ids=run_ids.tolist(), times=times, share_in_fasta=share_in_fasta.tolist())


def _windows_of_runs(units: list[Unit], targets: Precursors) -> np.ndarray:
    """Return the number of each run's m/z window if its unit has gas-phase fractions, and -1 for any other run."""
    n_runs = sum(map(len, units))
    windows = np.full(n_runs, -1)
    if n_runs == len(units):
        return windows
    mzs = targets.peptides.mass[targets["peptide"]] / targets["charge"] + PROTON
    first = 0
    for unit in units:
        positions = np.arange(first, first + len(unit))
        first += len(unit)
        if all(map(is_stated_gas_phase, unit)):
            numbers = np.unique([run["name"] for run in unit], return_inverse=True)[1]
        else:
            numbers = mz_windows([mzs[targets["run"] == position] for position in positions])
        if numbers.any():
            windows[positions] = numbers
    return windows


def read_targets(db: Connection, run_ids: np.ndarray) -> Precursors:
    """Return the runs' target precursors, in the form and order that an upload had them in.

    A run is numbered by its position in `run_ids`. The columns are those of `stored_targets.sql`, with codes for its
    texts, and with `proteins` and `listed` for its two sets.
    """
    table = read_arrow(db, sql_file("ionrepo.loaders", "stored_targets"), {"runs": run_ids.tolist()})
    columns = {}
    for name in table.column_names:
        if name not in ("peptidoform", "channel"):
            values = table[name].to_numpy()
            columns[name] = values.astype(float) if values.dtype == np.float32 else values
    columns["peptide"], proforma = encode(table["peptidoform"])
    columns["channel"], channels = encode(table["channel"])
    columns["is_decoy"] = np.zeros(len(table), bool)
    columns["kind"] = np.full(len(table), INTACT)

    set_ids, positions = np.unique([columns["set_id"], columns.pop("listed_set_id")], return_inverse=True)
    codes, protein_sets = recode(positions.reshape(2, -1), _set_names(db, set_ids))
    columns["proteins"], columns["listed"] = codes
    targets = Precursors(
        columns=columns,
        n_runs=len(run_ids),
        peptides=PeptideTable(proforma),
        channels=channels,
        protein_sets=protein_sets,
    )
    _, in_key_order = groups(*targets.key())
    return targets.take(in_key_order)


def _set_names(db: Connection, set_ids: np.ndarray) -> pa.Array:
    """Return the name of each of these protein sets, and null for the id 0."""
    query = """
        SELECT name
        FROM unnest(%s::int[]) WITH ORDINALITY AS wanted (id, place)
        LEFT JOIN protein_set USING (id)
        ORDER BY place"""
    return read_arrow(db, query, [set_ids.tolist()])["name"].combine_chunks()


def _store_new_proteins(db: Connection, targets: Precursors, run_ids: np.ndarray, set_ids: np.ndarray) -> None:
    """Update the observations whose proteins a FASTA has changed."""
    changed = targets.take(set_ids[targets["proteins"]] != targets["set_id"])
    key_columns = {"precursor_id": changed["precursor_id"], "run_id": pa.array(run_ids[changed["run"]], pa.int32())}
    stage(db, "regrouped", key_columns | store.protein_set_columns(changed, set_ids))
    db.execute(
        """ANALYZE regrouped;
           UPDATE observation
           SET protein_set_id = regrouped.protein_set_id, listed_set_id = regrouped.listed_set_id
           FROM regrouped
           WHERE (regrouped.precursor_id, regrouped.run_id) = (observation.precursor_id, observation.run_id)"""
    )
