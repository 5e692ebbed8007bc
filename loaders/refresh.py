"""Deriving groups, amounts, quality and time scales again, so that none depends on the order of uploads."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ionrepo.loaders.derived.times import PeptideTimes
from ionrepo.loaders.formats.fasta import Proteome
from ionrepo.loaders.reference.load import store_proteome
from ionrepo.loaders.store import rows as store
from ionrepo.loaders.store.derive_again import derive_again
from ionrepo.loaders.store.keys import KnownKeys, sweep
from ionrepo.loaders.store.profiles import update_profiles
from ionrepo.loaders.store.realigning import ShelvedTimes, align_all, is_follower, store_alignments
from ionrepo.loaders.store.samples import Run, as_samples, stored_runs
from ionrepo.loaders.store.studies import update_studies
from ionrepo.schema.connection.connections import map_connected
from ionrepo.schema.connection.session import Connection, column, writing, writing_runs
from ionrepo.schema.runtime.errors import InputError, listing, warn
from ionrepo.schema.runtime.files import scratch_folder, shelve
from ionrepo.schema.runtime.workers import Progress, Workers, packed

_PART_PRECURSORS = 100_000
_MOSTLY_IN_FASTA = 0.8  # of a run's precursors; related species share fewer
_ANY_IN_FASTA = 1e-12


def refresh(
    db: Connection,
    progress: Progress,
    workers: Workers,
    proteome: Proteome | None = None,
    chosen: list[int] | None = None,
) -> None:
    """A few runs at a time, each time in a transaction that holds up only those who write the same runs.

    With a proteome, the `chosen` runs are regrouped by it; by default, those that it fits.
    """
    runs = sorted(stored_runs(db), key=_precedence)
    least_share = _candidates(runs, proteome, chosen) if proteome else {}
    if proteome:
        store_proteome(db, proteome)
    known, parts, shares = KnownKeys(), list[ShelvedTimes](), dict[int, float]()
    batches = packed(as_samples(runs), lambda sample: sum(run["n_precursors"] for run in sample), _PART_PRECURSORS)
    calls = (([run["name"] for sample in own for run in sample], known, proteome, least_share) for own in batches)
    with scratch_folder() as scratch:
        for own_times, own_shares in filter(None, map_connected(db, workers, _derive_part, calls)):
            parts.append(ShelvedTimes(list(own_shares), shelve(own_times, scratch)))
            progress("Deriving groups, amounts and quality", len(shares := shares | own_shares), len(runs))
        store_alignments(db, *align_all(parts, runs, progress, workers))
    with writing(db):
        update_studies(db, everything=True)
        sweep(db, rename_all=True)
    update_profiles(db, workers, progress)
    store.update_statistics(db, vacuum=True)
    if proteome:
        _report_regrouping(db, runs, proteome, shares, least_share)


def _precedence(run: Run) -> tuple[bool, int, str]:
    """The fullest run first; followers last, so that they start no scale that another run would then join."""
    return is_follower(run), -run["n_precursors"], run["name"]


def _derive_part(
    db: Connection, names: list[str], known: KnownKeys, proteome: Proteome | None, least_share: dict[int, float]
) -> tuple[PeptideTimes, dict[int, float]] | None:
    with writing_runs(db, names):
        # As they are now: some may have been removed since, or joined by further fractions.
        related = "id IN (SELECT unnest(coalesce(summed_runs, ARRAY[id])) FROM run WHERE name = ANY(%s))"
        runs = sorted(stored_runs(db, related, [names]), key=_precedence)
        return derive_again(db, as_samples(runs), known, proteome, least_share) if runs else None


def _candidates(runs: Sequence[Run], proteome: Proteome, chosen: list[int] | None) -> dict[int, float]:
    """The share of its precursors that the FASTA must have, for each run that may be regrouped."""
    if chosen is not None:
        return dict.fromkeys(chosen, _ANY_IN_FASTA)
    ((taxon_id, _),) = Counter(protein.taxon_id for protein in proteome.proteins).most_common(1)
    of_its_organism = [run for run in runs if run["organism_id"] == taxon_id]
    return {run["id"]: _MOSTLY_IN_FASTA for run in of_its_organism or runs}


def _report_regrouping(
    db: Connection, runs: Sequence[Run], proteome: Proteome, shares: dict[int, float], least_share: dict[int, float]
) -> None:
    left = [run for run in runs if shares.get(run["id"], 0) < least_share.get(run["id"], np.inf)]
    names = listing(f"{run['name']} ({shares.get(run['id'], 0):.0%})" for run in left)
    advice = f"The share of their precursors that it has: {names}. To regroup such runs, select them with filters."
    if len(left) == len(runs):
        raise InputError(f"No run was regrouped, as {proteome.source.label} fits none. {advice}")
    if left and _ANY_IN_FASTA not in least_share.values():
        warn(f"{len(left)} run(s) keep their groups, as {proteome.source.label} does not fit them. {advice}")
    if without := column(
        db,
        """SELECT name FROM run WHERE settings ? 'standard' AND id = ANY(%s)
               AND NOT EXISTS (SELECT FROM protein_amount WHERE run_id = run.id AND amount_fmol IS NOT NULL)""",
        [list(least_share)],
    ):
        warn(
            f"The standard has no amount under its accession, so there are no amounts in fmol, in: {listing(without)}."
        )
