"""Deriving groups, amounts, quality and time scales again, so that none depends on the order of uploads."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ionrepo.loaders.formats.fasta import Proteome
from ionrepo.loaders.metadata.design import Run
from ionrepo.loaders.rebuild import Rebuilding, precedence
from ionrepo.loaders.reference.load import store_proteome
from ionrepo.loaders.store.derive_again import Regrouping
from ionrepo.loaders.store.rows import update_statistics
from ionrepo.loaders.store.units import stored_runs
from ionrepo.schema import outdated
from ionrepo.schema.connection.session import REFRESH_LOCK, Connection, column, holding_lock, writing
from ionrepo.schema.runtime.errors import InputError, listing, warn
from ionrepo.schema.runtime.workers import Progress, Workers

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
    runs = sorted(stored_runs(db), key=precedence)
    regrouping = None
    if proteome:
        regrouping = Regrouping(proteome=proteome, min_share=_min_shares(runs, proteome, chosen))
    rebuilding = Rebuilding(db, workers=workers, progress=progress, learns_responses=True, regrouping=regrouping)
    with holding_lock(db, REFRESH_LOCK):
        with writing(db):
            outdated.clear(db, outdated.REGROUPING)  # that of an interrupted refresh, which this one supersedes
            kinds = [outdated.SAMPLES, outdated.TIMES, outdated.Q_VALUES, outdated.NAMES]
            if proteome:
                store_proteome(db, proteome)
                kinds.append(outdated.REGROUPING)
            outdated.mark_kinds(db, kinds, [run["id"] for run in runs])
        rebuilding.run()
    update_statistics(db, vacuum=True)
    if regrouping:
        _report_unfitting_runs(runs, regrouping, rebuilding.share_in_fasta, were_chosen=chosen is not None)
        _warn_of_lost_standards(db, list(regrouping.min_share))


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
