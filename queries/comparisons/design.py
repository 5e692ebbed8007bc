"""The samples of a comparison, and the blocks that its model allows for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ionrepo.queries.comparisons.options import ComparisonOptions
from ionrepo.schema.runtime.errors import InputError, listing, warn
from ionrepo.schema.runtime.messages import option
from ionrepo.science.arrays.means import positive_or_nan
from ionrepo.science.comparisons.linear_models import GROUP_A, Design, fit_of_complete_row

PAIRS = "sample"  # the names of the blocks that need no asking
RUNS = "run"


@dataclass(frozen=True)
class Samples:
    """The samples in one channel of a comparison. Its *columns* are the runs, or their label channels."""

    columns: pd.DataFrame  # those of `columns_of_sides`
    stated: pd.DataFrame  # a row for each of them, with all that is stated of it
    sample_of_column: np.ndarray
    design: Design
    blocks: list[str]  # the names of the design's blocks

    @property
    def first_columns(self) -> np.ndarray:
        """The position of each sample's first column."""
        return np.unique(self.sample_of_column, return_index=True)[1]

    def means(self, values: np.ndarray) -> np.ndarray:
        """Turn rows x columns into rows x samples, by the mean of those of a sample's injections that are not NaN."""
        if len(self.columns) == len(self.design.group):
            return values[:, self.first_columns]
        is_of_sample = _indicators(self.sample_of_column)
        return np.nan_to_num(values) @ is_of_sample / positive_or_nan(~np.isnan(values) @ is_of_sample)


def find_samples(columns: pd.DataFrame, options: ComparisonOptions) -> Samples:
    """Return the samples of these columns with their design. Raise an InputError if that cannot be estimated.

    Besides the blocks that the user named, it has those of pairs, of runs with channels, and of species, as far as
    each leaves the groups' difference estimable.
    """
    stated = pd.DataFrame(columns["described"].tolist(), index=columns.index)
    sample_of_column = columns.groupby(["group", "replicate"]).ngroup().to_numpy()
    is_of_sample = _indicators(sample_of_column)
    design = Design(group=columns["group"].to_numpy()[is_of_sample.argmax(axis=0)])

    def block_of(levels: pd.Series) -> np.ndarray:
        n_injections = is_of_sample.T @ _indicators(pd.factorize(levels, sort=True)[0])
        return n_injections / n_injections.sum(axis=1, keepdims=True)

    has_replicates = fit_of_complete_row(design).df[0] > 0
    blocks: list[str] = []
    for name in options.blocks:
        _require_stated(name, stated, columns, options)
        blocks.append(name)
        design = design.with_block(block_of(stated[name]))
        if design.group.min() != design.group.max():  # else only one side has this channel
            _require_estimable(design, blocks, options, has_replicates=has_replicates)

    for name, levels in _natural_blocks(columns, stated, options).items():
        widened = design.with_block(block_of(levels))
        fit = fit_of_complete_row(widened)
        if name not in blocks and not np.isnan(fit.difference[0]) and (fit.df[0] > 0 or not has_replicates):
            design = widened
            blocks.append(name)
            if name == "organism":
                warn(f"The samples are of several species ({listing(sorted(set(levels)))}), so each is a block.")
    return Samples(columns=columns, stated=stated, sample_of_column=sample_of_column, design=design, blocks=blocks)


def _indicators(codes: np.ndarray) -> np.ndarray:
    return np.eye(codes.max() + 1)[codes]


def _natural_blocks(columns: pd.DataFrame, stated: pd.DataFrame, options: ComparisonOptions) -> dict[str, pd.Series]:
    """Return the level of each column in the blocks that follow from the samples themselves."""
    blocks = {}
    samples = columns.drop_duplicates(["group", "replicate"])
    is_paired = samples.duplicated("replicate", keep=False)
    if options.paired and is_paired.any():
        # As blocks, the samples without a partner would say nothing.
        if is_paired.mean() >= 0.5:
            blocks[PAIRS] = columns["replicate"]
            if not is_paired.all():
                warn(
                    "These samples have no partner, so in a paired test they add nothing to the ratios: "
                    f"{listing(samples['replicate'][~is_paired])}."
                )
        elif PAIRS not in options.blocks:
            names = listing(samples["replicate"][is_paired].unique())
            warn(
                f"Only a few samples are on both sides ({names}), so all count as independent. "
                f"To use just the pairs, set {option('blocks', PAIRS)}."
            )
    if columns["unit_id"].duplicated().any():
        blocks[RUNS] = columns["unit_id"]
    if options.by != "organism" and columns["organism"].nunique() > 1:
        blocks["organism"] = columns["organism"]
    return blocks


def _require_stated(name: str, stated: pd.DataFrame, columns: pd.DataFrame, options: ComparisonOptions) -> None:
    if name == options.by:
        raise InputError(f"The column {name} is what is compared, so it cannot be a block too.")
    lacking = columns["unit"][stated.reindex(columns=[name])[name].isna()]
    if len(lacking):
        raise InputError(
            f"The block {name} is not stated for these runs: {listing(lacking.unique())}. State it, or leave them out."
        )


def _require_estimable(design: Design, blocks: list[str], options: ComparisonOptions, *, has_replicates: bool) -> None:
    fit = fit_of_complete_row(design)
    named = " and ".join(blocks)
    if np.isnan(fit.difference[0]) and GROUP_A in design.group:
        raise InputError(
            f"A difference between {options.a} and {options.b} cannot be told from one in {named}, as they are not "
            f"measured side by side within any {named}. The columns {options.by} and {named} are confounded. "
            f"Leave out the block {blocks[-1]}, and bear in mind that it may explain what differs."
        )
    if has_replicates and fit.df[0] == 0:
        raise InputError(
            f"The columns {options.by} and {named} account for all {len(design.group)} samples, so no replicate is "
            f"left to judge a difference by. Leave out the block {blocks[-1]}."
        )
