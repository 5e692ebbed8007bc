"""Profile amounts beside directLFQ on the same peptides, and the moderated test beside limma."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from measure import report, running, seconds
from uploads import fresh

from ionrepo.loaders.store.profiles import update_profiles
from ionrepo.science.amounts.differential import moderated_test
from support.shared import real

_HERE = Path(__file__).parent
# Each with the part of its runs' names that replicates share.
_STUDIES = {
    "plgs/peptide/synapterdata": r"(\d+fmol)",
    "dia/spectronaut/yeast_lip": r"(IP17)(?:39|40|41)",
    "dia/diann/yeast_3reps_v17": r"(Try)",
    "dia/diann/thp1_15runs": r"Plate1_([^_]+)",
    "dia/diann/proteobench_hye": r"Condition_(.)",
}


def _cvs(amounts: pd.DataFrame, pattern: str) -> str:
    """Both methods' runs get the same normalization, by the median protein."""
    logs = np.log(amounts)
    scaled = np.exp(logs - logs.sub(logs.mean(axis=1), axis=0).median()).T
    replicates = scaled.groupby(scaled.index.str.extract(pattern)[0].to_numpy(), dropna=False)
    return "{:.1%} ({:.1%})".format(*(replicates.std() / replicates.mean()).stack().quantile([0.5, 0.9]))


def directlfq(work: Path) -> None:
    peer = work / "directlfq" / ("Scripts" if sys.platform == "win32" else "bin")
    if not shutil.which("python", path=peer):
        running(sys.executable, "-m", "venv", peer.parent)()
        running(peer / "pip", "install", "directlfq==0.3.3", "pandas<3", "pyyaml")()
    for study, pattern in _STUDIES.items():
        with fresh(work / "amounts.db") as repo:
            repo.upload(real(study), organism="mixed sample", tissue="unknown")
            peptides = repo.sql(
                """SELECT protein_group AS protein, protein_group || peptidoform AS ion, run, segmented_intensity
                   FROM peptides"""
            )
            logs = np.log2(peptides.pivot(index=["protein", "ion"], columns="run", values="segmented_intensity"))
            logs.to_csv(work / "peptides.csv")
            command = [peer / "python", _HERE / "directlfq_peer.py", work / "peptides.csv", work / "directlfq.csv"]
            their_time = float(subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()[-1])
            with repo._session() as db:
                (our_time,) = seconds(lambda db=db: (db.execute("DELETE FROM profile_pool"), update_profiles(db)))
            proteins = repo.sql("SELECT * FROM proteins").pivot(index="protein_group", columns="run")
        theirs = pd.read_csv(work / "directlfq.csv", index_col="protein").replace(0, np.nan).dropna()
        fewest = proteins["n_peptides"].min(axis=1, skipna=False).reindex(theirs.index)
        for title, is_its in {"three peptides or more": fewest >= 3, "fewer": fewest < 3}.items():
            if len(names := theirs.index[is_its]) >= 10:
                figures = (
                    _cvs(own.loc[names], pattern) for own in (proteins["hi3"], theirs, proteins["profile_amount"])
                )
                report(f"{study}, {len(names)} with {title}: CV by Hi3; directLFQ; profile", "; ".join(figures))
        report("seconds of directLFQ; of ours, with reading and storing", f"{their_time:.2f}; {our_time:.2f}")


def limma(work: Path) -> None:
    with fresh(work / "amounts.db") as repo:
        repo.upload(real("plgs/peptide/synapterdata"), organism="E. coli", tissue="unknown")
        proteins = repo.sql("SELECT * FROM proteins")
    logs = np.log2(proteins.pivot(index="protein_group", columns="run", values="profile_fraction"))
    logs = logs[(logs.iloc[:, :3].count(axis=1) > 1) & (logs.iloc[:, 3:].count(axis=1) > 1)]
    logs.to_csv(work / "logs.tsv", sep="\t", index=False)
    running("Rscript", _HERE / "limma.R", work / "logs.tsv", work / "limma.tsv", 3)()
    theirs, ours = pd.read_csv(work / "limma.tsv", sep="\t"), moderated_test(*np.hsplit(logs.to_numpy(), [3]))
    for name, own in {
        "CI.R": ours.difference + ours.half_width,
        "P.Value": ours.p_value,
        "adj.P.Val": ours.q_value,
    }.items():
        report(
            f"{name} of {len(logs)} proteins: largest relative difference",
            f"{np.abs(own / theirs[name] - 1).max():.1e}",
        )
