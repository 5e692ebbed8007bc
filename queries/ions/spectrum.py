"""What does a peptide's spectrum look like, and in how many ways does it fragment?"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ionrepo.queries.ions.replicates import replicates
from ionrepo.queries.results.frames import named
from ionrepo.queries.selection.lookup import find_precursors, refusal, why_unconfident
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.chemistry.fragment_ions import parse_ion
from ionrepo.science.chemistry.peptidoforms import parse
from ionrepo.science.ions.observations import Replicates
from ionrepo.science.ions.patterns import Patterns, cross_validate, find_patterns, is_rich

_PRECURSOR = ["peptidoform", "charge", "channel"]
_COLUMNS = [
    *("protein_group", "sequence", *_PRECURSOR, "pattern", "ion", "precursor_mz", "fragment_mz", "n_runs"),
    *("n_spectra", "f2_mean", "f2_cv", "f1_mean", "f1_cv", "f1_source", "rt_std", "rt_std_sd"),
    *("n_patterns", "coverage", "coverage_held_out", "coverage_shuffled", "runs", "rt_scale"),
]


def consensus(db: Connection, typed: str, run_ids: list[int], similarity: float) -> pd.DataFrame:
    """A peptide's mean spectra, a row per ion. Pattern 0 pools all runs; others appear if several are confirmed."""
    names: dict[int, str] = dict(db.execute("SELECT id, name FROM run WHERE id = ANY(%s)", [run_ids]).fetchall())
    parts = []
    for own, patterns in _with_patterns(db, typed, run_ids, similarity):
        rich, n_patterns = is_rich(own.spectra), len(patterns.centres)
        held_out, shuffled = cross_validate(own.spectra, similarity)
        members = [patterns.member_of >= 0, *(patterns.member_of == n for n in range(n_patterns) if n_patterns > 1)]
        for number, is_member in enumerate(members):
            pooled = own.run_ids[is_member].tolist() if number else run_ids
            parts.append(
                _pooled(db, own.precursor_id, pooled).assign(
                    pattern=number,
                    n_spectra=len(pooled if number else own.run_ids),
                    n_patterns=n_patterns,
                    coverage=is_member[rich].mean() if rich.any() else np.nan,
                    coverage_held_out=np.nan if number else held_out,
                    coverage_shuffled=np.nan if number else shuffled,
                    runs=";".join(sorted(names[run] for run in (pooled if number else own.run_ids.tolist()))),
                )
            )
    return _finished(parts, ["pattern"])[_COLUMNS]


def per_run(db: Connection, typed: str, run_ids: list[int], similarity: float) -> pd.DataFrame:
    """A row per run and ion. `f2_scaled` is on the consensus' scale, by the ions that the two share."""
    parts = []
    for own, patterns in _with_patterns(db, typed, run_ids, similarity):
        rows = named(db, "ions/run_spectra", precursor=own.precursor_id, runs=run_ids)
        expected = rows["ion"].map(_pooled(db, own.precursor_id, run_ids).set_index("ion")["f2_mean"])
        shared = pd.DataFrame({"expected": expected, "own": rows["f2"].where(expected.notna())})
        sums = shared.groupby(rows["run_id"]).transform("sum")
        place = np.searchsorted(own.run_ids, rows["run_id"])
        parts.append(
            rows.assign(
                f2_scaled=rows["f2"] * sums["expected"] / sums["own"],
                pattern=pd.Series(patterns.member_of[place] + 1, dtype="Int64").replace(0, pd.NA),
                similarity=patterns.similarity[place],
            )
        )
    return _finished(parts, ["run"])


def _with_patterns(
    db: Connection, typed: str, run_ids: list[int], similarity: float
) -> Iterator[tuple[Replicates, Patterns]]:
    if not 0 < similarity < 1:
        raise InputError(f"The similarity is a dot product between 0 and 1, not {similarity}.")
    precursors = find_precursors(db, typed)
    found = [own for own in replicates(db, precursors, run_ids) if (own.spectra > 0).any()]
    if not found:
        unseen = f"{typed} was not seen with named fragments in the selected runs."
        raise refusal([why_unconfident(db, typed, precursors, run_ids) or unseen])
    return ((own, find_patterns(own.spectra, similarity)) for own in found)


def _pooled(db: Connection, precursor_id: int, run_ids: list[int]) -> pd.DataFrame:
    return named(db, "ions/peptide_ions", precursors=[precursor_id], runs=run_ids, intact_only=False)


def _finished(parts: list[pd.DataFrame], within: list[str]) -> pd.DataFrame:
    table = pd.concat(parts, ignore_index=True)
    lacking = table.loc[table["fragment_mz"].isna(), ["peptidoform", "ion"]]
    computed = [parse_ion(ion).mz(parse(peptide)) for peptide, ion in lacking.itertuples(index=False)]
    table["fragment_mz"] = table["fragment_mz"].fillna(pd.Series(computed, lacking.index, float))
    table = table.sort_values([*_PRECURSOR, *within, "fragment_mz", "ion"], ignore_index=True)
    return table.assign(channel=table["channel"].replace("", np.nan))
