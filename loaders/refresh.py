"""Deriving groups, amounts, quality and time scales again, so that none depends on the order of uploads."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ionrepo.loaders.formats.fasta import Proteome
from ionrepo.loaders.reference.load import store_proteome
from ionrepo.loaders.store.derive_again import Derived, Regrouping, derive_again
from ionrepo.loaders.store.keys import KnownKeys, delete_unused_names
from ionrepo.loaders.store.profiles import update_profiles
from ionrepo.loaders.store.q_values import update_studies
from ionrepo.loaders.store.realigning import ShelvedTimes, is_follower, realign
from ionrepo.loaders.store.rows import update_statistics
from ionrepo.loaders.store.units import Run, as_units, stored_runs
from ionrepo.schema.connection.parallel import map_connected
from ionrepo.schema.connection.session import Connection, column, writing, writing_runs
from ionrepo.schema.runtime.errors import InputError, listing, warn
from ionrepo.schema.runtime.files import scratch_folder, shelve
from ionrepo.schema.runtime.workers import Progress, Workers, in_packs

_PART_PRECURSORS = 100_000
# The share of a run's precursors that a FASTA must have in order to regroup it.
_MOSTLY_IN_FASTA = 0.8  # related species share fewer
_ANY_IN_FASTA = 1e-12  # for the runs that the user chose


def refresh(
    db: Connection,
    progress: Progress,
    workers: Workers,
    proteome: Proteome | None = None,
    chosen: list[int] | None = None,
) -> None:
    """Derive everything again from the stored measurements.

    It takes a few runs at a time, in transactions that hold up only those who write the same runs. A `proteome`
    regroups the runs with the `chosen` ids, or by default those that it fits.
    """
    runs = sorted(stored_runs(db), key=_precedence)
    regrouping = None
    if proteome:
        regrouping = Regrouping(proteome=proteome, min_share=_min_shares(runs, proteome, chosen))
        store_proteome(db, proteome)

    shelved_times = []
    share_in_fasta: dict[int, float] = {}
    with scratch_folder() as scratch:
        for derived in _derive_in_parts(db, runs, regrouping, workers):
            shelved_times.append(ShelvedTimes(run_ids=derived.run_ids, file=shelve(derived.times, scratch)))
            share_in_fasta.update(zip(derived.run_ids, derived.share_in_fasta, strict=True))
            progress("Deriving groups, amounts and quality", len(share_in_fasta), len(runs))
        realign(db, shelved_times, runs, progress, workers)
    with writing(db):
        update_studies(db, everything=True)
        delete_unused_names(db, respell=True)
    update_profiles(db, workers, progress)
    update_statistics(db, vacuum=True)
    if regrouping:
        _report_unfitting_runs(runs, regrouping, share_in_fasta, were_chosen=chosen is not None)
        _warn_of_lost_standards(db, list(regrouping.min_share))


def _precedence(run: Run) -> tuple[bool, int, str]:
    """Return a sort key: the fullest run first, and followers last, so that they start no scale for others to join."""
    return is_follower(run), -run["n_precursors"], run["name"]


def _derive_in_parts(
    db: Connection, runs: Sequence[Run], regrouping: Regrouping | None, workers: Workers
) -> Iterator[Derived]:
    """Have the workers derive the runs again, in parts of whole samples, and yield the results in order."""
    known_keys = KnownKeys()
    parts = in_packs(as_units(runs), lambda sample: sum(run["n_precursors"] for run in sample), _PART_PRECURSORS)
    names_by_part = ([run["name"] for sample in part for run in sample] for part in parts)
    calls = ((names, known_keys, regrouping) for names in names_by_part)
    return filter(None, map_connected(db, workers, _derive_part, calls))


def _derive_part(
    db: Connection, names: list[str], known_keys: KnownKeys, regrouping: Regrouping | None
) -> Derived | None:
    """Derive the runs of these names again. Return None if all of them are gone."""
    with writing_runs(db, names):
        # They are read again under their locks: some may have been removed since, or joined by further fractions.
        in_their_samples = "id IN (SELECT unnest(coalesce(summed_runs, ARRAY[id])) FROM run WHERE name = ANY(%s))"
        runs = sorted(stored_runs(db, in_their_samples, [names]), key=_precedence)
        if not runs:
            return None
        return derive_again(db, as_units(runs), known_keys, regrouping)


def _min_shares(runs: Sequence[Run], proteome: Proteome, chosen: list[int] | None) -> dict[int, float]:
    """Return the share of its precursors that the FASTA must have, by the id of each run that may be regrouped.

    Without a choice, those are the runs of the FASTA's main organism, or all if there are none.
    """
    if chosen is not None:
        return dict.fromkeys(chosen, _ANY_IN_FASTA)
    ((taxon_id, _),) = Counter(protein.taxon_id for protein in proteome.proteins).most_common(1)
    of_its_organism = [run for run in runs if run["organism_id"] == taxon_id]
    return {run["id"]: _MOSTLY_IN_FASTA for run in of_its_organism or runs}


def _report_unfitting_runs(
    runs: Sequence[Run], regrouping: Regrouping, share_in_fasta: dict[int, float], *, were_chosen: bool
) -> None:
    """Raise an InputError if no run was regrouped. If only some were, and the user did not choose them, warn."""
    fasta = regrouping.proteome.source.label
    unchanged = []
    for run in runs:
        share = share_in_fasta.get(run["id"], 0)
        if share < regrouping.min_share.get(run["id"], np.inf):
            unchanged.append(f"{run['name']} ({share:.0%})")
    details = (
        f"The share of their precursors that it has: {listing(unchanged)}. "
        "To regroup such runs, select them with filters."
    )
    if len(unchanged) == len(runs):
        raise InputError(f"No run was regrouped, as {fasta} fits none. {details}")
    if unchanged and not were_chosen:
        warn(f"{len(unchanged)} run(s) keep their groups, as {fasta} does not fit them. {details}")


def _warn_of_lost_standards(db: Connection, run_ids: list[int]) -> None:
    """Warn of the runs whose standard has no amount, as happens when a FASTA gives it another accession."""
    names = column(
        db,
        """SELECT name
           FROM run
           WHERE settings ? 'standard'
               AND id = ANY(%s)
               AND NOT EXISTS (SELECT FROM protein_amount WHERE run_id = run.id AND amount_fmol IS NOT NULL)""",
        [run_ids],
    )
    if names:
        warn(f"The standard has no amount under its accession, so there are no amounts in fmol, in: {listing(names)}.")
