"""From hits to one match per precursor, with q-values.

1. DeMix's score is S1 + S2 + S3 (Zhang et al., Mol. Cell. Proteomics 2014). With Pt and Pd the normal densities, among
   confident targets and among decoys, of the logarithm of a hit's share of the intensity,

       S3 = (Pt - Pd) / (Pt + Pd)

2. The combined score, which is ionrepo's own, weighs all the evidence by logistic regression of confident targets
   against decoys. It is learned in four rounds, and for each third of the spectra from the other two.
3. Each precursor keeps its best hit, and each MS1 feature one peptide.
4. Matches, peptides and protein groups each get q-values (Levitsky et al., J. Proteome Res. 2017), from

       FDR = (decoys + 1) / targets
"""

import numpy as np
import pandas as pd
import pyarrow as pa
from sklearn.linear_model import LogisticRegression

from ionrepo.science.arrays.codes import extremes, groups
from ionrepo.science.confidence.fdr import q_from_decoy_tail, q_from_decoys
from ionrepo.science.confidence.picked_groups import picked_groups
from ionrepo.science.search.hits import confident_hits
from ionrepo.science.search.precursors import NO_FEATURE, STATED_SLOT

SCORES = ("combined", "andromeda", "demix")
_PRECURSOR = ["run", "spectrum", "slot"]
_FEWEST_FOR_S3 = 10  # confident targets, and decoys
_FEWEST_TO_LEARN = 30  # the same
_N_FOLDS = 3
_N_ROUNDS = 4
_TEACHING_Q = 0.01


def demix_scores(hits: pd.DataFrame) -> np.ndarray:
    """Return each hit's S1 + S2 + S3."""
    return (hits["s1"] + hits["s2"] + _s3(hits)).to_numpy(float)


def _s3(hits: pd.DataFrame) -> pd.Series | float:
    """Return each hit's S3, or 0 if there are too few matches to fit it."""
    log_share = np.log(hits["intensity_share"])
    of_targets = log_share[confident_hits(hits).index]
    of_decoys = log_share[hits["is_decoy"]]
    if min(len(of_targets), len(of_decoys)) < _FEWEST_FOR_S3 or not min(of_targets.std(), of_decoys.std()) > 0:
        return 0.0
    # Far beyond the two means, the wider normal curve would win on either side.
    low, high = np.sort([of_decoys.mean() - of_decoys.std(), of_targets.mean() + of_targets.std()])
    log_share = log_share.clip(low, high)

    def log_density_among(sample: pd.Series) -> pd.Series:
        return -0.5 * ((log_share - sample.mean()) / sample.std()) ** 2 - np.log(sample.std())

    # tanh(ln(Pt / Pd) / 2) is (Pt - Pd) / (Pt + Pd), and cannot overflow.
    return np.tanh((log_density_among(of_targets) - log_density_among(of_decoys)) / 2)


def evidence_table(hits: pd.DataFrame) -> pd.DataFrame:
    """Return a row per hit, and a column for each feature that the combined score weighs. What is not known is 0.

    None of the features tells a decoy from a wrong target.
    """
    length = hits["sequence"].str.len()
    n_basic_residues = hits["sequence"].str.count("[KRH]")
    centred_dot_product = hits["dot_product"] - 0.5
    has_measured_spectrum = hits["spectrum_source"] == "repository"
    columns = {
        "andromeda": np.sqrt(hits["andromeda_score"]),
        "demix": np.sqrt(hits["demix_score"].clip(0)),
        "delta_score": np.sign(hits["delta_score"]) * np.sqrt(hits["delta_score"].abs()),
        "precursor_error": -np.log(hits["s1"].clip(1e-4)),
        "fragment_error": hits["fragment_error"],
        "intensity_share": np.log(hits["intensity_share"]),
        "longest_y": np.sqrt(hits["longest_y"]),
        "ions_per_residue": hits["n_ions"] / length,
        "own_ions": np.sqrt(hits["n_own_ions"]),
        "length": np.log(length),
        "n_tried": np.log(hits["n_tried"]),
        "n_variable": hits["n_variable"],
        "inner_kr": hits["sequence"].str.count("[KR][^P]"),
        "charge_3": hits["charge"] == 3,
        "charge_4": hits["charge"] > 3,
        "mobile_proton": hits["charge"] > n_basic_residues,
        "isotope_error": hits["isotope"] > 0,
        "is_secondary": hits["slot"] != STATED_SLOT,
        "has_feature": hits["feature"] != NO_FEATURE,
        "dot_measured": centred_dot_product.where(has_measured_spectrum),
        "dot_predicted": centred_dot_product.where(~has_measured_spectrum),
        "time_agreement": hits["time_agreement"],
    }
    return pd.DataFrame(columns).astype(float).fillna(0)


def combined_scores(hits: pd.DataFrame) -> np.ndarray | None:
    """Return each hit's combined score, in SDs above the decoys' mean; None if there is too little to learn from."""
    features = evidence_table(hits).to_numpy()
    features = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-9)
    is_decoy = hits["is_decoy"].to_numpy(bool)
    precursor = hits.groupby(_PRECURSOR).ngroup().to_numpy()
    spectrum = hits.groupby(["run", "spectrum"]).ngroup().to_numpy()
    fold = np.random.default_rng(0).permutation(spectrum.max() + 1)[spectrum] % _N_FOLDS

    combined = np.zeros(len(hits))
    for scored_fold in range(_N_FOLDS):
        teaching = np.flatnonzero(fold != scored_fold)
        decoy_features = features[teaching[is_decoy[teaching]]]
        score = hits["andromeda_score"].to_numpy(float)
        for _ in range(_N_ROUNDS):
            best = teaching[_best_of_each(precursor[teaching], score[teaching], is_decoy[teaching])]
            is_confident = ~is_decoy[best] & (q_from_decoys(score[best], is_decoy[best]) <= _TEACHING_Q)
            target_features = features[best[is_confident]]
            if min(len(target_features), len(decoy_features)) < _FEWEST_TO_LEARN:
                return None
            weights = _regression_weights(target_features, decoy_features)
            # On the decoys' scale, the three folds' scores can be compared.
            decoy_scores = decoy_features @ weights
            score = (features @ weights - decoy_scores.mean()) / decoy_scores.std()
        combined[fold == scored_fold] = score[fold == scored_fold]
    return combined


def _regression_weights(target_features: np.ndarray, decoy_features: np.ndarray) -> np.ndarray:
    is_target = np.repeat([0, 1], [len(decoy_features), len(target_features)])
    return LogisticRegression(C=0.1).fit(np.vstack([decoy_features, target_features]), is_target).coef_[0]


def _best_of_each(group: np.ndarray, score: np.ndarray, is_decoy: np.ndarray) -> np.ndarray:
    """Return the position of each group's best row. A tie goes to the decoy."""
    order = np.lexsort((~is_decoy, -score, group))
    starts_a_group = np.diff(group[order], prepend=-1) != 0
    return order[starts_a_group]


def best_per_precursor(hits: pd.DataFrame) -> pd.DataFrame:
    """Return the matches, by falling `score`: each precursor's best hit, with one peptide for each MS1 feature.

    A tie goes to the decoy. They gain the columns `peptide` (the sequence with I = L) and `is_secondary`.
    """
    ranked = hits.sort_values(["score", "is_decoy"], ascending=False, kind="stable")
    matches = ranked.drop_duplicates(_PRECURSOR).drop_duplicates(["run", "spectrum", "peptidoform"])
    matches = matches.assign(
        peptide=matches["sequence"].str.replace("I", "L"), is_secondary=matches["slot"] != STATED_SLOT
    )
    best_peptide_of_feature = matches.groupby(["run", "feature"])["peptide"].transform("first")
    return matches[(matches["feature"] == NO_FEATURE) | (matches["peptide"] == best_peptide_of_feature)]


def with_q_values(matches: pd.DataFrame) -> pd.DataFrame:
    """Return the matches with `q_value` and `peptide_q_value`. A peptide competes by its best match.

    Stated and secondary matches make one list, so the one is added once. Neither kind may hide behind the other's
    targets: a match's q-value is at least that among its own kind. Secondary matches are few and more often wrong, so
    a lack of decoys among them proves little, and they also answer for the tail of their decoys' scores.
    """
    score = matches["score"].to_numpy(float)
    is_decoy = matches["is_decoy"].to_numpy(bool)
    is_secondary = matches["is_secondary"].to_numpy(bool)
    q_among_its_kind = np.empty(len(matches))
    q_among_its_kind[is_secondary] = q_from_decoy_tail(score[is_secondary], is_decoy[is_secondary])
    q_among_its_kind[~is_secondary] = q_from_decoys(score[~is_secondary], is_decoy[~is_secondary])
    q_value = np.maximum(q_from_decoys(score, is_decoy, plus_one=True), q_among_its_kind)

    peptide, first_match = groups(is_decoy, pd.factorize(matches["peptide"])[0])
    _, best_score = extremes(peptide, score, len(first_match))
    peptide_q_value = q_from_decoys(best_score, is_decoy[first_match], plus_one=True)
    return matches.assign(q_value=q_value, peptide_q_value=peptide_q_value[peptide])


def passing_matches(matches: pd.DataFrame, max_q: float) -> pd.DataFrame:
    """Return the matches that pass as matches and as peptides, decoys too, with protein_group and protein_q_value."""
    passed = matches[(matches["q_value"] <= max_q) & (matches["peptide_q_value"] <= max_q)].reset_index(drop=True)
    peptides = pa.array(passed["peptide"].tolist(), pa.string(), from_pandas=True)
    proteins = pa.array(passed["proteins"].tolist(), pa.string(), from_pandas=True)
    is_decoy = passed["is_decoy"].to_numpy(bool)
    picked = picked_groups(peptides, proteins, is_decoy, passed["score"].to_numpy(float), plus_one=True)
    return passed.assign(protein_group=pd.array(picked.group.to_pylist(), "str"), protein_q_value=picked.q_value)
