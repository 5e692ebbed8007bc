"""Profile amounts beside directLFQ on the same peptides."""

from pathlib import Path

import numpy as np
import pandas as pd
from measure import report, run_command, seconds
from preparing import empty_repository, install_peer

import ionrepo
from ionrepo.loaders.rebuild import Rebuilding
from ionrepo.schema.outdated import mark
from support.shared import real

_HERE = Path(__file__).parent
# Each study, with a pattern for the part of its runs' names that replicates share.
_STUDIES = {
    "plgs/peptide/synapterdata": r"(\d+fmol)",
    "dia/spectronaut/yeast_lip": r"(IP17)(?:39|40|41)",
    "dia/diann/yeast_3reps_v17": r"(Try)",
    "dia/diann/thp1_15runs": r"Plate1_([^_]+)",
    "dia/diann/proteobench_hye": r"Condition_(.)",
}
_PEPTIDES = (
    "SELECT protein_group AS protein, protein_group || peptidoform AS ion, run, segmented_intensity FROM peptides"
)
_FEWEST_PROTEINS = 10  # for a row of the table


def directlfq(work: Path) -> None:
    """Report the CVs among replicates by Hi3, directLFQ and profile amounts, and the time of the last two."""
    their_python = install_peer(work / "directlfq", "directlfq==0.3.3", "pandas<3", "pyyaml") / "python"
    their_input = work / "peptides.csv"
    their_output = work / "directlfq.csv"
    for study, replicate_pattern in _STUDIES.items():
        with empty_repository(work / "amounts.db") as repo:
            repo.upload(real(study), organism="mixed sample", tissue="unknown")
            peptides = repo.sql(_PEPTIDES).pivot(index=["protein", "ion"], columns="run", values="segmented_intensity")
            np.log2(peptides).to_csv(their_input)
            printed = run_command(their_python, _HERE / "directlfq_peer.py", their_input, their_output)
            theirs_s = float(printed.split()[-1])
            ours_s = _profile_seconds(repo)
            ours = repo.sql("SELECT * FROM proteins").pivot(index="protein_group", columns="run")

        # Only the proteins to which directLFQ gives an amount in every run are compared.
        theirs = pd.read_csv(their_output, index_col="protein").replace(0, np.nan).dropna()
        fewest_peptides = ours["n_peptides"].min(axis=1, skipna=False).reindex(theirs.index)
        for kind, is_of_kind in {"three peptides or more": fewest_peptides >= 3, "fewer": fewest_peptides < 3}.items():
            proteins = theirs.index[is_of_kind]
            if len(proteins) >= _FEWEST_PROTEINS:
                by_method = (ours["hi3"], theirs, ours["profile_amount"])
                cvs = [_cvs_text(amounts.loc[proteins], replicate_pattern) for amounts in by_method]
                report(f"{study}, {len(proteins)} with {kind}: CV by Hi3; directLFQ; profile", "; ".join(cvs))
        report("seconds of directLFQ; of ours, with reading and storing", f"{theirs_s:.2f}; {ours_s:.2f}")


def _profile_seconds(repo: ionrepo.Repository) -> float:
    """Return the time to compute all profile amounts again."""
    with repo._session() as db:

        def compute_again() -> None:
            db.execute("DELETE FROM profile_pool")
            mark(db, "amounts", run_ids=repo._selection().run_ids(db))
            Rebuilding(db).run()

        return seconds(compute_again)


def _cvs_text(amounts: pd.DataFrame, replicate_pattern: str) -> str:
    """Return the median CV of proteins x runs among replicates, and in brackets the 90th percentile.

    Every method's runs get the same normalization, by the median protein.
    """
    logs = np.log(amounts)
    offset_of_run = logs.sub(logs.mean(axis=1), axis=0).median()
    by_run = np.exp(logs - offset_of_run).T
    sample_of_run = by_run.index.str.extract(replicate_pattern)[0].to_numpy()
    replicates = by_run.groupby(sample_of_run, dropna=False)
    median, worst_tenth = (replicates.std() / replicates.mean()).stack().quantile([0.5, 0.9])
    return f"{median:.1%} ({worst_tenth:.1%})"
