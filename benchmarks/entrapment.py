"""How many of a search's discoveries are false, on all real DDA runs, with shuffled proteins as entrapment.

Each round adds a new shuffle of every protein to the FASTA. If N_E of N discoveries are in shuffled proteins alone, and
those have r times the peptides of the real ones, then N_E (1 + 1/r) / N estimates the false share from above: the
"combined" method of FDRBench. Its mean over the rounds is what a q-value promises to bound.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import comet_peer
import numpy as np
import pandas as pd
from data import SHARED
from measure import report

from ionrepo.loaders.formats.fasta import Proteome
from ionrepo.loaders.sources.files import one_source
from ionrepo.science.chemistry.digestion import digest
from ionrepo.science.confidence.fdr import q_from_decoys
from ionrepo.science.search.agreement import with_agreement
from ionrepo.science.search.candidates import LONGEST
from ionrepo.science.search.hits import find_hits
from ionrepo.science.search.rescoring import passing_matches, with_q_values
from ionrepo.science.spectra.scans import Tolerance
from ionrepo.workflows.arguments import Cleavage, parse_placements
from ionrepo.workflows.search import database_search
from support.spectra import velos_proteins

_ROUNDS = 60
_COMET_ROUNDS = 10
_FIRST_SEED = 40  # the rule for secondary matches was chosen on the shuffles before it
_SHUFFLED = "TRAP_"  # not "SHUFFLED_", which the reader of FASTA files takes for a decoy and leaves out
_CLEAVAGE = Cleavage.parse("trypsin/p", 2, ["Carbamidomethyl@C"])


def _runs_in(folder: str) -> list[Path]:
    return sorted(file for file in SHARED.glob(f"spectra/{folder}/*") if file.suffix in (".mzML", ".mgf"))


_VELOS_RUNS = _runs_in("velos_hek293")
_SMALL_SETS = {folder: _runs_in(folder) for folder in ("k13", "ms2rescore_hct116", "proteometools")}
_OTHER_RUNS = [run for runs in _SMALL_SETS.values() for run in runs]
_ALL_RUNS = _VELOS_RUNS + _OTHER_RUNS
_SEARCHES = {"HEK293": _VELOS_RUNS, "the other six files": _OTHER_RUNS} | _SMALL_SETS  # the files of each


class _Round(NamedTuple):
    fasta: Path
    size_ratio: float  # r


class _Result(NamedTuple):
    """One search of one round."""

    search: str
    matches: pd.DataFrame  # with their q-values, and not yet cut by them
    size_ratio: float


def ours(work: Path) -> None:
    """Report ionrepo's false shares, and those of a control that should fail."""
    _report_false_shares(_our_results(work), with_control=True)


def comet(work: Path) -> None:
    """Report those of Comet's matches on the first rounds' FASTA files, accepted by the same rule."""
    _report_false_shares(_comet_results(work), with_control=False)


def _real_proteins() -> dict[str, str]:
    """Return the proteins that come with the runs. HCT116 has none, so MaxQuant's peptides of each stand for it."""
    identified = pd.read_csv(SHARED / "dda/ms2rescore/msms_sample.txt", sep="\t").dropna(subset="Proteins")
    tryptic = identified[identified["Sequence"].str.contains("[KR]$")].drop_duplicates("Sequence")
    first_protein = tryptic["Proteins"].str.split(";").str[0]
    proteins = tryptic.groupby(first_protein)["Sequence"].sum().to_dict()
    for fasta in sorted(SHARED.glob("spectra/*/*.fasta")):
        proteins |= {protein.accession: protein.sequence for protein in Proteome.read(fasta).proteins}
    return proteins | velos_proteins()


def _peptides_of(proteins: dict[str, str]) -> set[str]:
    sequences = [sequence.replace("I", "L") for sequence in proteins.values()]
    digested = digest(sequences, _CLEAVAGE.enzyme, _CLEAVAGE.missed_cleavages, database_search.SHORTEST, LONGEST)
    return set(digested.sequences())


def _shuffle(sequence: str, random: np.random.Generator) -> str:
    return random.permutation(np.frombuffer(sequence.encode(), np.uint8)).tobytes().decode()


def _rounds(work: Path, count: int) -> Iterator[_Round]:
    """Yield the rounds. Each writes its FASTA over that of the one before."""
    real = _real_proteins()
    real_peptides = _peptides_of(real)
    fasta = work / "shuffled.fasta"
    for seed in range(_FIRST_SEED, _FIRST_SEED + count):
        random = np.random.default_rng(seed)
        shuffled = {_SHUFFLED + accession: _shuffle(sequence, random) for accession, sequence in real.items()}
        fasta.write_text("".join(f">{accession}\n{sequence}\n" for accession, sequence in (real | shuffled).items()))
        yield _Round(fasta=fasta, size_ratio=len(_peptides_of(shuffled) - real_peptides) / len(real_peptides))


def _default_settings(fasta: Path) -> database_search.Settings:
    return database_search.Settings(
        proteome=Proteome.read(fasta),
        cleavage=_CLEAVAGE,
        variable=parse_placements(["Oxidation@M"]),
        most_variable=2,
        precursor_tolerance=Tolerance(ppm=20),
        fragment_tolerance=Tolerance(ppm=20),
        chimeric="clone",
        score="combined",
        shift=Tolerance(),
    )


def _ignore_progress(text: str) -> None:
    pass


def _our_results(work: Path) -> Iterator[_Result]:
    """Take the steps of `search` one by one, so that a file is read only once, and searched once in a round."""
    spectra = {run: database_search.read_run(one_source(run), _ignore_progress, is_chimeric=True) for run in _ALL_RUNS}
    for fasta, size_ratio in _rounds(work, _ROUNDS):
        settings = _default_settings(fasta)
        prepared = database_search.prepare_search(settings, known=[])
        hits_of_run = {}
        for run, (scans, features) in spectra.items():
            hits, _ = find_hits(scans, features, prepared, _ignore_progress)
            hits_of_run[run] = hits.assign(run=run.stem)
        for search, runs in _SEARCHES.items():
            hits = pd.concat([hits_of_run[run] for run in runs], ignore_index=True)
            hits = with_agreement(hits, ladders={}, times={}, model=None)
            matches = database_search.best_matches(hits, settings, listed={})
            yield _Result(search=search, matches=matches, size_ratio=size_ratio)


def _comet_results(work: Path) -> Iterator[_Result]:
    files = [comet_peer.as_mgf(run, work) for run in _ALL_RUNS]
    for fasta, size_ratio in _rounds(work, _COMET_ROUNDS):
        of_all_runs = comet_peer.matches(work, fasta, files)
        for search, runs in _SEARCHES.items():
            matches = of_all_runs[of_all_runs["run"].isin([run.stem for run in runs])]
            yield _Result(search=search, matches=with_q_values(matches), size_ratio=size_ratio)


def _accepted_by_plain_ratio(matches: pd.DataFrame, max_q: float) -> pd.DataFrame:
    """Return what the control accepts: it takes decoys over targets for each kind of match, and no other level."""
    kept = []
    for _, of_kind in matches.groupby("is_secondary"):
        q_values = q_from_decoys(of_kind["score"].to_numpy(), of_kind["is_decoy"].to_numpy(bool))
        kept.append(of_kind[q_values <= max_q])
    all_passing = pd.concat(kept).assign(q_value=0, peptide_q_value=0)
    return passing_matches(all_passing, max_q).assign(protein_q_value=0)


def _false_shares(accepted: pd.DataFrame, max_q: float, size_ratio: float) -> pd.DataFrame:
    """Return a row for each `level` of discovery, with their `count` and their estimated `false_percent`."""
    targets = accepted[~accepted["is_decoy"]]
    proteins_by_level = {
        "matches": targets["proteins"],
        "secondary matches": targets.loc[targets["is_secondary"], "proteins"],
        "peptides": targets.drop_duplicates("peptide")["proteins"],
        "protein groups": targets.loc[targets["protein_q_value"] <= max_q, "protein_group"].drop_duplicates(),
    }
    rows = []
    for level, proteins in proteins_by_level.items():
        n_trapped = proteins.str.fullmatch(rf"({_SHUFFLED}[^;]*;?)+").sum()
        false_percent = 100 * n_trapped * (1 + 1 / size_ratio) / max(len(proteins), 1)
        rows.append({"level": level, "count": len(proteins), "false_percent": false_percent})
    return pd.DataFrame(rows)


def _report_false_shares(results: Iterable[_Result], *, with_control: bool) -> None:
    """Report the mean number of discoveries over the rounds, and the mean false share with its standard error."""
    tables = []
    for search, matches, size_ratio in results:
        for max_q in (0.01, 0.05):
            shares = _false_shares(passing_matches(matches, max_q), max_q, size_ratio)
            tables.append(shares.assign(title=f"{search} at {max_q:.0%}"))
        if with_control:
            shares = _false_shares(_accepted_by_plain_ratio(matches, 0.01), 0.01, size_ratio)
            tables.append(shares.assign(title=f"{search} at 1%, by plain decoys over targets"))

    for title, of_title in pd.concat(tables).groupby("title", sort=False):
        texts = []
        for level, rounds in of_title.groupby("level", sort=False):
            if rounds["count"].any():
                false_percent = f"{rounds['false_percent'].mean():.2f} ± {rounds['false_percent'].sem():.2f}%"
                texts.append(f"{rounds['count'].mean():.0f} {level}, {false_percent} false")
        report(str(title), "; ".join(texts) or "nothing")
