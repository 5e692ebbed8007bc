"""What does a peptide's spectrum look like, and in how many ways does it fragment?"""

import numpy as np
import pandas as pd

from ionrepo.queries.ions.replicates import replicates
from ionrepo.queries.ions.theoretical_mz import is_label_known, theoretical_fragment_mz, theoretical_precursor_mz
from ionrepo.queries.results.frames import frame_from_sql_file
from ionrepo.queries.selection.lookup import find_precursors, refusal, why_unconfident
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.chemistry.fragment_ions import parse_ion
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.ions.observations import Replicates
from ionrepo.science.ions.patterns import cross_validate, find_patterns, is_rich

_CONSENSUS_COLUMNS = [
    "protein_group",
    "sequence",
    "peptidoform",
    "charge",
    "channel",
    "pattern",
    "ion",
    "precursor_mz",
    "fragment_mz",
    "n_runs",
    "n_spectra",
    "f2_mean",
    "f2_cv",
    "f1_mean",
    "f1_cv",
    "f1_source",
    "rt_std",
    "rt_std_sd",
    "n_patterns",
    "coverage",
    "coverage_held_out",
    "coverage_shuffled",
    "runs",
    "rt_scale",
    "theoretical_precursor_mz",
    "theoretical_fragment_mz",
]


def consensus_spectra(db: Connection, typed: str, run_ids: list[int], similarity: float) -> pd.DataFrame:
    """Return the mean spectra of a peptide's precursors, with a row per pattern and ion.

    Pattern 0 pools all runs. Patterns 1, 2 and so on follow if several are confirmed. Spectra are of one pattern if
    their dot product is above `similarity`. The columns are `_CONSENSUS_COLUMNS`. Of those, `precursor_mz` and
    `fragment_mz` are what the runs reported.
    """
    run_names: dict[int, str] = dict(db.execute("SELECT id, name FROM run WHERE id = ANY(%s)", [run_ids]).fetchall())
    spectra = []
    for precursor in _precursors_with_spectra(db, typed, run_ids, similarity):
        patterns = find_patterns(precursor.spectra, similarity)
        n_patterns = len(patterns.centres)
        held_out, shuffled = cross_validate(precursor.spectra, similarity)
        overall = _pooled_ions(db, precursor, run_ids).assign(
            pattern=0,
            n_spectra=len(precursor.run_ids),
            n_patterns=n_patterns,
            coverage=_coverage(precursor, patterns.member_of >= 0),
            coverage_held_out=held_out,
            coverage_shuffled=shuffled,
            runs=_joined_names(run_names, precursor.run_ids.tolist()),
        )
        spectra.append(_with_theoretical_mzs(overall, pooled=overall))
        if n_patterns < 2:
            continue
        for pattern in range(n_patterns):
            is_member = patterns.member_of == pattern
            member_run_ids = precursor.run_ids[is_member].tolist()
            of_pattern = _pooled_ions(db, precursor, member_run_ids).assign(
                pattern=pattern + 1,
                n_spectra=len(member_run_ids),
                n_patterns=n_patterns,
                coverage=_coverage(precursor, is_member),
                coverage_held_out=np.nan,
                coverage_shuffled=np.nan,
                runs=_joined_names(run_names, member_run_ids),
            )
            spectra.append(_with_theoretical_mzs(of_pattern, pooled=overall))
    return _as_one_table(spectra, spectrum_key="pattern")[_CONSENSUS_COLUMNS]


def spectra_per_run(db: Connection, typed: str, run_ids: list[int], similarity: float) -> pd.DataFrame:
    """Return the spectra of a peptide's precursors, with a row per run and ion.

    The columns are those of run_spectra.sql, and then `f2_scaled`, which is f2 on the consensus' scale by the ions that
    the two share, the run's `pattern` if it has one, its `similarity` to that, and the two theoretical m/z.
    """
    spectra = []
    for precursor in _precursors_with_spectra(db, typed, run_ids, similarity):
        patterns = find_patterns(precursor.spectra, similarity)
        rows = frame_from_sql_file(db, "ions/run_spectra", precursor=precursor.precursor_id, runs=run_ids)
        pooled = _pooled_ions(db, precursor, run_ids)
        run_of_row = np.searchsorted(precursor.run_ids, rows["run_id"])
        rows = rows.assign(
            f2_scaled=_f2_on_scale_of(pooled, rows),
            pattern=pd.Series(patterns.member_of[run_of_row] + 1, dtype="Int64").replace(0, pd.NA),
            similarity=patterns.similarity[run_of_row],
        )
        spectra.append(_with_theoretical_mzs(rows, pooled=pooled))
    return _as_one_table(spectra, spectrum_key="run")


def _precursors_with_spectra(db: Connection, typed: str, run_ids: list[int], similarity: float) -> list[Replicates]:
    """Return the peptide's precursors that have named fragments. Refuse if none has, or `similarity` is impossible."""
    if not 0 < similarity < 1:
        raise InputError(f"The similarity is a dot product between 0 and 1, not {similarity}.")
    precursor_ids = find_precursors(db, typed)
    precursors = [precursor for precursor in replicates(db, precursor_ids, run_ids) if (precursor.spectra > 0).any()]
    if not precursors:
        unseen = f"{typed} was not seen with named fragments in the selected runs."
        raise refusal([why_unconfident(db, typed, precursor_ids, run_ids) or unseen])
    return precursors


def _pooled_ions(db: Connection, precursor: Replicates, run_ids: list[int]) -> pd.DataFrame:
    return frame_from_sql_file(
        db, "ions/peptide_ions", precursors=[precursor.precursor_id], runs=run_ids, intact_only=False
    )


def _coverage(precursor: Replicates, is_member: np.ndarray) -> float:
    """Return the members' share of the spectra that have enough ions to be compared. It is NaN if none has."""
    is_comparable = is_rich(precursor.spectra)
    return is_member[is_comparable].mean() if is_comparable.any() else np.nan


def _joined_names(run_names: dict[int, str], run_ids: list[int]) -> str:
    return ";".join(sorted(run_names[run_id] for run_id in run_ids))


def _f2_on_scale_of(pooled: pd.DataFrame, rows: pd.DataFrame) -> pd.Series:
    """Return each run's f2, scaled so that the ions that it shares with the pooled spectrum sum to the same."""
    pooled_f2 = rows["ion"].map(pooled.set_index("ion")["f2_mean"])
    shared = pd.DataFrame({"pooled": pooled_f2, "run": rows["f2"].where(pooled_f2.notna())})
    sums = shared.groupby(rows["run_id"]).transform("sum")
    return rows["f2"] * sums["pooled"] / sums["run"]


def _with_theoretical_mzs(rows: pd.DataFrame, *, pooled: pd.DataFrame) -> pd.DataFrame:
    """Add the theoretical m/z to one precursor's rows, or NaN. `pooled` is its spectrum over all selected runs."""
    peptidoform, charge, channel, reported_mz = pooled.iloc[0][["peptidoform", "charge", "channel", "precursor_mz"]]
    precursor_mz = theoretical_precursor_mz(peptidoform, int(charge), channel, reported_mz=reported_mz)
    if precursor_mz is None:
        return rows.assign(theoretical_precursor_mz=np.nan, theoretical_fragment_mz=np.nan)
    fragment_mzs = {ion: theoretical_fragment_mz(peptidoform, ion) for ion in rows["ion"].unique()}
    return rows.assign(theoretical_precursor_mz=precursor_mz, theoretical_fragment_mz=rows["ion"].map(fragment_mzs))


def _as_one_table(spectra: list[pd.DataFrame], *, spectrum_key: str) -> pd.DataFrame:
    """Join spectra, and order them by precursor, `spectrum_key` and m/z.

    An m/z that no run reported is computed. Where the channel may have a label that the peptide does not show, the
    result would be the light ion's, so it serves only for the order.
    """
    table = pd.concat(spectra, ignore_index=True)
    unreported = table[table["fragment_mz"].isna()]
    peptides = [parse_peptide(peptidoform) for peptidoform in unreported["peptidoform"]]
    computed = [parse_ion(ion).mz(peptide) for peptide, ion in zip(peptides, unreported["ion"], strict=True)]
    computed_mz = pd.Series(computed, unreported.index, float)
    is_true_mz = np.array(list(map(is_label_known, peptides, unreported["channel"])), bool)

    table["ordering_mz"] = table["fragment_mz"].fillna(computed_mz)
    table["fragment_mz"] = table["fragment_mz"].fillna(computed_mz[is_true_mz])
    order = ["peptidoform", "charge", "channel", spectrum_key, "ordering_mz", "ion"]
    table = table.sort_values(order, ignore_index=True).drop(columns="ordering_mz")
    return table.assign(channel=table["channel"].replace("", np.nan))
