"""From candidate matches to one match per precursor, with q-values."""

import numpy as np
import pandas as pd
import pyarrow as pa
from sklearn.linear_model import LogisticRegression

from ionrepo.science.arrays.codes import extremes, groups
from ionrepo.science.confidence.fdr import q_from_decoy_tail, q_from_decoys
from ionrepo.science.confidence.picked_groups import picked_groups
from ionrepo.science.search.hits import confident

SCORES = ("combined", "andromeda", "demix")
_PRECURSOR = ["run", "spectrum", "slot"]
_FOLDS, _ROUNDS = 3, 4
_FEWEST_TO_LEARN = 30  # confident targets, and decoys


def demix_scores(hits: pd.DataFrame) -> np.ndarray:
    """S1 + S2 + S3 (Zhang et al., Mol. Cell. Proteomics 2014). S3 is 0 where there are too few matches to fit it."""
    share = np.log(hits["intensity_share"])
    sides = share[confident(hits).index], share[hits["is_decoy"]]
    s3 = 0.0
    if min(map(len, sides)) >= 10 and min(own.std() for own in sides) > 0:
        # Beyond the two means, the wider normal curve would win on either side.
        share = share.clip(*np.sort([sides[1].mean() - sides[1].std(), sides[0].mean() + sides[0].std()]))
        target, decoy = (-0.5 * ((share - own.mean()) / own.std()) ** 2 - np.log(own.std()) for own in sides)
        s3 = np.tanh((target - decoy) / 2)  # (Pt - Pd) / (Pt + Pd)
    return (hits["s1"] + hits["s2"] + s3).to_numpy(float)


def evidence(hits: pd.DataFrame) -> pd.DataFrame:
    """Tabulate the features that the combined score weighs. None of them tells a decoy from a wrong target."""
    length, dot, is_measured = hits["sequence"].str.len(), hits["dot_product"], hits["spectrum_source"] == "repository"
    basic = hits["sequence"].str.count("[KRH]")
    columns = {
        **{"andromeda": np.sqrt(hits["andromeda_score"]), "demix": np.sqrt(hits["demix_score"].clip(0))},
        "delta_score": np.sign(hits["delta_score"]) * np.sqrt(hits["delta_score"].abs()),
        **{"precursor_error": -np.log(hits["s1"].clip(1e-4)), "fragment_error": hits["fragment_error"]},
        **{"intensity_share": np.log(hits["intensity_share"]), "longest_y": np.sqrt(hits["longest_y"])},
        **{"ions_per_residue": hits["n_ions"] / length, "own_ions": np.sqrt(hits["n_own_ions"])},
        **{"length": np.log(length), "n_tried": np.log(hits["n_tried"]), "n_variable": hits["n_variable"]},
        **{
            "inner_kr": hits["sequence"].str.count("[KR][^P]"),
            "charge_3": hits["charge"] == 3,
            "charge_4": hits["charge"] > 3,
        },
        **{"mobile_proton": hits["charge"] > basic, "isotope_error": hits["isotope"] > 0},
        **{"is_secondary": hits["slot"] > 0, "has_feature": hits["feature"] >= 0},
        "dot_measured": (dot - 0.5).where(is_measured),
        **{"dot_predicted": (dot - 0.5).where(~is_measured), "time_agreement": hits["time_agreement"]},
    }
    return pd.DataFrame(columns).astype(float).fillna(0)


def combined_scores(hits: pd.DataFrame) -> np.ndarray | None:
    """Score hits by logistic regression of confident targets against decoys, each learned from other spectra."""
    values = evidence(hits).to_numpy()
    values = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-9)
    is_decoy, precursor = hits["is_decoy"].to_numpy(bool), hits.groupby(_PRECURSOR).ngroup().to_numpy()
    spectrum = hits.groupby(["run", "spectrum"]).ngroup().to_numpy()
    fold, scores = np.random.default_rng(0).permutation(spectrum.max() + 1)[spectrum] % _FOLDS, np.zeros(len(hits))
    for held in range(_FOLDS):
        score, learned = hits["andromeda_score"].to_numpy(float), np.flatnonzero(fold != held)
        for _ in range(_ROUNDS):
            best = learned[_winners(precursor[learned], score[learned], is_decoy[learned])]
            good = values[best[~is_decoy[best] & (q_from_decoys(score[best], is_decoy[best]) <= 0.01)]]
            bad = values[learned[is_decoy[learned]]]
            if min(len(good), len(bad)) < _FEWEST_TO_LEARN:
                return None
            fit = LogisticRegression(C=0.1).fit(np.vstack([bad, good]), np.repeat([0, 1], [len(bad), len(good)]))
            weights = fit.coef_[0]
            score = (values @ weights - (bad @ weights).mean()) / (bad @ weights).std()
        scores[fold == held] = score[fold == held]
    return scores


def _winners(group: np.ndarray, score: np.ndarray, is_decoy: np.ndarray) -> np.ndarray:
    """Each group's best row. A tie goes to the decoy."""
    order = np.lexsort((~is_decoy, -score, group))
    return order[np.diff(group[order], prepend=-1) != 0]


def matches(hits: pd.DataFrame) -> pd.DataFrame:
    """Keep by `score` the best hit per precursor, and one peptide per feature."""
    ranked = hits.sort_values(["score", "is_decoy"], ascending=False, kind="stable").drop_duplicates(_PRECURSOR)
    ranked = ranked.drop_duplicates(["run", "spectrum", "peptidoform"])
    ranked = ranked.assign(peptide=ranked["sequence"].str.replace("I", "L"), is_secondary=ranked["slot"] > 0)
    of_feature = ranked.groupby(["run", "feature"])["peptide"].transform("first")
    return ranked[(ranked["feature"] < 0) | (ranked["peptide"] == of_feature)]


def with_q_values(found: pd.DataFrame) -> pd.DataFrame:
    """Add q-values of matches and of peptides, as (decoys + 1) / targets (Levitsky et al., J. Proteome Res. 2017).

    Stated and secondary matches make one list, so the one is added once. Neither kind may hide behind the other's
    targets: a match's q-value is at least that among its own kind. Secondary matches are few and more often wrong, so
    a lack of decoys among them proves little, and they also answer for the tail of their decoys' scores.
    """
    score, is_decoy = found["score"].to_numpy(float), found["is_decoy"].to_numpy(bool)
    q_value, is_secondary = q_from_decoys(score, is_decoy, plus_one=True), found["is_secondary"].to_numpy(bool)
    for own, among_its_kind in ((is_secondary, q_from_decoy_tail), (~is_secondary, q_from_decoys)):
        q_value[own] = np.maximum(q_value[own], among_its_kind(score[own], is_decoy[own]))
    peptide, first = groups(is_decoy, pd.factorize(found["peptide"])[0])
    of_peptide = q_from_decoys(extremes(peptide, score, len(first))[1], is_decoy[first], plus_one=True)
    return found.assign(q_value=q_value, peptide_q_value=of_peptide[peptide])


def passing(found: pd.DataFrame, max_q: float) -> pd.DataFrame:
    """Keep the matches that pass as matches and as peptides, decoys too. Add their protein groups, with q-values."""
    rows = found[(found["q_value"] <= max_q) & (found["peptide_q_value"] <= max_q)].reset_index(drop=True)
    peptides, proteins = (
        pa.array(rows[name].tolist(), pa.string(), from_pandas=True) for name in ("peptide", "proteins")
    )
    is_decoy, score = rows["is_decoy"].to_numpy(bool), rows["score"].to_numpy(float)
    picked = picked_groups(peptides, proteins, is_decoy, score, plus_one=True)
    return rows.assign(protein_group=pd.array(picked.group.to_pylist(), "str"), protein_q_value=picked.q_value)
