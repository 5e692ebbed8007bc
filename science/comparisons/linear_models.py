"""A linear model for each row of a matrix with gaps, as limma's `lmFit` fits it.

Source: Smyth, Stat. Appl. Genet. Mol. Biol. 2004; Ritchie et al., Nucleic Acids Res. 2015.

    log amount = the effect of the sample's group + the effect of its level in each block + error

1. Subtract the means within the levels of the largest block, from the amounts and from the other terms. That fits the
   block exactly (Frisch and Waugh, Econometrica 1933), and fifty pairs then cost no more than none.
2. Solve each row's least squares for the few remaining terms, on the samples that have it.

Matrices hold logarithms, with a column per sample. NaN is what was not seen.
"""

from dataclasses import dataclass, replace

import numpy as np

GROUP_A = 0
GROUP_B = 1
_VALUES_AT_ONCE = 2_000_000
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Design:
    """Which group and which blocks each sample is in. The difference that is estimated is group A less group B."""

    group: np.ndarray  # of each sample. Further groups are numbered from 2
    # Each is samples x levels. It holds 1 at a sample's level, or shares if its injections are in several.
    blocks: tuple[np.ndarray, ...] = ()

    def with_block(self, block: np.ndarray) -> "Design":
        """Return the design with one more block."""
        return replace(self, blocks=(*self.blocks, block))


@dataclass(frozen=True)
class Fits:
    """The fitted models, with an entry per row."""

    difference: np.ndarray  # NaN where the samples that have the row cannot tell it from the blocks
    unscaled_variance: np.ndarray  # of the difference, as a multiple of the errors' variance
    sum_of_squares: np.ndarray  # of the residuals
    df: np.ndarray  # their degrees of freedom
    residuals: np.ndarray  # rows x samples; 0 for what was not seen


def fit_models(logs: np.ndarray, design: Design, *, with_groups: bool = True) -> Fits:
    """Fit each row. Without groups, this is the model in which nothing changes, and it has no difference."""
    n_samples = logs.shape[1]
    whole_blocks = [block for block in design.blocks if np.isin(block, (0, 1)).all()]
    absorbed = max(whole_blocks, key=lambda block: block.shape[1], default=np.ones((n_samples, 1)))
    groups = [GROUP_A, *np.unique(design.group[design.group > GROUP_B])]
    group_terms = (design.group[:, None] == groups) * float(with_groups)
    terms = np.hstack([group_terms, *(block for block in design.blocks if block is not absorbed)])

    n_parts = 1 + logs.size * terms.shape[1] // _VALUES_AT_ONCE
    parts = [_fit_part(rows, terms, absorbed) for rows in np.array_split(logs, n_parts)]
    return Fits(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})


def fit_of_complete_row(design: Design) -> Fits:
    """Return the fit of one row that all samples have. It tells whether the design can be estimated at all."""
    return fit_models(np.zeros((1, len(design.group))), design)


def _fit_part(logs: np.ndarray, terms: np.ndarray, absorbed: np.ndarray) -> Fits:
    is_seen = ~np.isnan(logs)
    n_in_level = is_seen @ absorbed

    def centred(values: np.ndarray) -> np.ndarray:
        seen_values = np.where(is_seen, values, 0)
        level_means = seen_values @ absorbed / np.maximum(n_in_level, 1)
        return (seen_values - level_means @ absorbed.T) * is_seen

    amounts = centred(logs)
    predictors = np.stack([centred(term) for term in terms.T], axis=1)  # rows x terms x samples

    # The pseudo-inverse leaves out the combinations of terms that a row's samples say nothing about.
    eigenvalues, eigenvectors = np.linalg.eigh(predictors @ predictors.transpose(0, 2, 1))
    is_informed = eigenvalues > _ROUNDING
    inverse_eigenvalues = is_informed / np.where(is_informed, eigenvalues, 1)
    inverse = (eigenvectors * inverse_eigenvalues[:, None, :]) @ eigenvectors.transpose(0, 2, 1)
    coefficients = np.einsum("rtu,ru->rt", inverse, np.einsum("rts,rs->rt", predictors, amounts))
    residuals = amounts - np.einsum("rt,rts->rs", coefficients, predictors)

    is_estimable = (eigenvectors[:, 0, :] ** 2 * ~is_informed).sum(axis=1) < _ROUNDING
    return Fits(
        difference=np.where(is_estimable, coefficients[:, 0], np.nan),
        unscaled_variance=np.where(is_estimable, inverse[:, 0, 0], np.nan),
        sum_of_squares=(residuals**2).sum(axis=1),
        df=is_seen.sum(axis=1) - np.count_nonzero(n_in_level, axis=1) - is_informed.sum(axis=1),
        residuals=residuals,
    )
