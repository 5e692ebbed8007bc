"""How many of a search's discoveries are false, on all real DDA runs, with shuffled proteins as entrapment.

Each round adds a new shuffle of every protein to the FASTA. If N_E of N discoveries are in shuffled proteins alone, and
those have r times the peptides of the real ones, then N_E (1 + 1/r) / N estimates the false share from above: the
"combined" method of FDRBench. Its mean over the rounds is what a q-value promises to bound.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from data import SHARED
from measure import report
from search import as_mgf, comet_matches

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

_ROUNDS, _COMET_ROUNDS = 60, 10
_FIRST_SEED = 40  # the rule for secondary matches was chosen on the shuffles before it
_SHUFFLED = "TRAP_"  # not "SHUFFLED_", which the reader of FASTA files takes for a decoy and leaves out
_RUNS = {
    folder: sorted(own for own in (SHARED / "spectra" / folder).iterdir() if own.suffix in (".mzML", ".mgf"))
    for folder in ("velos_hek293", "k13", "ms2rescore_hct116", "proteometools")
}
_ALL_RUNS = [run for own in _RUNS.values() for run in own]
# The files that are searched together.
_SEARCHES = {"HEK293": _RUNS["velos_hek293"], "the other six files": _ALL_RUNS[len(_RUNS["velos_hek293"]) :]}
_SEARCHES |= {folder: own for folder, own in _RUNS.items() if folder != "velos_hek293"}


def _real_proteins() -> dict[str, str]:
    """The proteins that come with the runs. HCT116 has none, so MaxQuant's peptides of each protein stand for it."""
    identified = pd.read_csv(SHARED / "dda/ms2rescore/msms_sample.txt", sep="\t").dropna(subset="Proteins")
    identified = identified[identified["Sequence"].str.contains("[KR]$")].drop_duplicates("Sequence")
    proteins = identified.groupby(identified["Proteins"].str.split(";").str[0])["Sequence"].sum().to_dict()
    for fasta in sorted(SHARED.glob("spectra/*/*.fasta")):
        proteins |= {own.accession: own.sequence for own in Proteome.read(fasta).proteins}
    return proteins | velos_proteins()


def _fastas(work: Path, count: int) -> Iterator[tuple[Path, float]]:
    """Write each round's FASTA. Also gives its r."""

    def peptides(proteins: dict[str, str]) -> set[str]:
        cut = digest(
            [own.replace("I", "L") for own in proteins.values()], "trypsin/p", 2, database_search.SHORTEST, LONGEST
        )
        return set(cut.sequences())

    real, fasta = _real_proteins(), work / "shuffled.fasta"
    real_peptides = peptides(real)
    for random in map(np.random.default_rng, range(_FIRST_SEED, _FIRST_SEED + count)):
        shuffled = {
            _SHUFFLED + name: random.permutation(np.frombuffer(own.encode(), np.uint8)).tobytes().decode()
            for name, own in real.items()
        }
        fasta.write_text("".join(f">{name}\n{own}\n" for name, own in (real | shuffled).items()))
        yield fasta, len(peptides(shuffled) - real_peptides) / len(real_peptides)


def _our_rounds(work: Path) -> Iterator[tuple[str, pd.DataFrame, float]]:
    """Each round's matches in each search, with the default settings. The files are read only once."""
    read = {run: database_search.read_run(one_source(run), str, is_chimeric=True) for run in _ALL_RUNS}
    cleavage, tolerance = Cleavage.parse("trypsin/p", 2, ["Carbamidomethyl@C"]), Tolerance(ppm=20)
    options = (cleavage, parse_placements(["Oxidation@M"]), 2, tolerance, tolerance, "clone", "combined", Tolerance())
    for fasta, ratio in _fastas(work, _ROUNDS):
        settings = database_search.Settings(Proteome.read(fasta), *options)
        prepared = database_search.prepare_search(settings, [])
        hits = {run: find_hits(*own, prepared, str)[0].assign(run=run.stem) for run, own in read.items()}
        for name, runs in _SEARCHES.items():
            together = with_agreement(pd.concat([hits[run] for run in runs], ignore_index=True), {}, {}, None)
            yield name, database_search.best_matches(together, settings, {}), ratio


def _discoveries(table: pd.DataFrame, max_q: float) -> dict[str, pd.Series]:
    """The proteins of what a table reports, at each level."""
    table = table[~table["is_decoy"]]
    return {
        "matches": table["proteins"],
        "secondary matches": table.loc[table["is_secondary"], "proteins"],
        "peptides": table.drop_duplicates("peptide")["proteins"],
        "protein groups": table.loc[table["protein_q_value"] <= max_q, "protein_group"].drop_duplicates(),
    }


def _by_plain_ratio(found: pd.DataFrame, max_q: float) -> pd.DataFrame:
    """A control that should fail: decoys over targets, for each kind of match, and no other level."""
    kinds = (own for _, own in found.groupby("is_secondary"))
    kept = [own[q_from_decoys(own["score"].to_numpy(), own["is_decoy"].to_numpy(bool)) <= max_q] for own in kinds]
    return passing_matches(pd.concat(kept).assign(q_value=0, peptide_q_value=0), max_q).assign(protein_q_value=0)


def _summarize(rounds: Iterator[tuple[str, pd.DataFrame, float]], with_control: bool) -> None:
    """Report the mean number of discoveries, and the mean false share with its standard error."""
    figures: dict[str, dict[str, list[tuple[int, float]]]] = defaultdict(lambda: defaultdict(list))
    for name, found, ratio in rounds:
        tables = {(f"{name} at {max_q:.0%}", max_q): passing_matches(found, max_q) for max_q in (0.01, 0.05)}
        if with_control:
            tables[f"{name} at 1%, by plain decoys over targets", 0.01] = _by_plain_ratio(found, 0.01)
        for (what, max_q), table in tables.items():
            for level, proteins in _discoveries(table, max_q).items():
                n_trapped = proteins.str.fullmatch(rf"({_SHUFFLED}[^;]*;?)+").sum()
                figures[what][level].append((len(proteins), 100 * n_trapped * (1 + 1 / ratio) / max(len(proteins), 1)))
    for what, levels in figures.items():
        columns = {level: np.array(own).T for level, own in levels.items()}
        said = (
            f"{count.mean():.0f} {level}, {false.mean():.2f} ± {false.std(ddof=1) / len(false) ** 0.5:.2f}% false"
            for level, (count, false) in columns.items()
            if count.any()
        )
        report(what, "; ".join(said) or "nothing")


def ours(work: Path) -> None:
    _summarize(_our_rounds(work), with_control=True)


def comet(work: Path) -> None:
    """Comet's matches on the first rounds' FASTA files, accepted by the same rule."""
    files = [as_mgf(run, work) for run in _ALL_RUNS]
    searched = ((comet_matches(work, fasta, files)[1], ratio) for fasta, ratio in _fastas(work, _COMET_ROUNDS))
    rounds = (
        (name, with_q_values(found[found["run"].isin([run.stem for run in runs])]), ratio)
        for found, ratio in searched
        for name, runs in _SEARCHES.items()
    )
    _summarize(rounds, with_control=False)
