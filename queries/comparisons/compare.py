"""What differs between groups of samples? A comparison is fitted to its own samples, from their precursors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ionrepo.queries.amounts.matrices import described_runs
from ionrepo.queries.comparisons.assemblies import compare_assemblies
from ionrepo.queries.comparisons.channel import Channel, Tested
from ionrepo.queries.comparisons.confounders import warn_of_confounders
from ionrepo.queries.comparisons.design import find_samples
from ionrepo.queries.comparisons.normalizing import are_background
from ionrepo.queries.comparisons.options import ComparisonOptions
from ionrepo.queries.comparisons.peptides_and_sites import compare_peptides, compare_sites
from ionrepo.queries.comparisons.precursors import Precursors, read_precursors
from ionrepo.queries.comparisons.sides import columns_of_sides, find_sides
from ionrepo.queries.confidence.pooled import warn_of_false_share
from ionrepo.queries.selection.groupings import find_grouping
from ionrepo.queries.selection.selection import judge_by_studies_of
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import NotFoundError, listing, warn
from ionrepo.schema.runtime.messages import advice, option

# Gets runs' ids, and returns those of the confident precursors, or None to leave that to each run's own study.
JointConfidence = Callable[[Connection, list[int]], np.ndarray | None]

_INCLUDE_UNCONFIDENT = option("include_unconfident", True)
_KIND_OF_LEVEL = {"complexes": "complex", "pathways": "pathway"}
# A protein's table starts with these, and later columns follow them.
_FIRST_PROTEIN_COLUMNS = """
    protein_group genes channel status log2_ratio log2_ratio_low log2_ratio_high p_value q_value n_a n_b n_samples_a
    n_samples_b log2_amount_a log2_amount_b n_peptides is_contaminant a b""".split()  # noqa: SIM905


@dataclass
class Comparison:
    """A fitted comparison. Its table, its matrix and its record all come from this. Use it within its snapshot."""

    db: Connection
    options: ComparisonOptions  # with the columns as the runs spell them
    sides: pd.DataFrame  # as `find_sides` returns them
    precursors: Precursors
    channels: list[Channel]

    @cached_property
    def tested(self) -> list[Tested]:
        """The test in each channel at the chosen level. For complexes and pathways, it is that of the proteins."""
        level = self.options.level
        if level == "sites":
            return [compare_sites(self.db, self.precursors, channel) for channel in self.channels]
        if level in ("peptides", "precursors"):
            by_charge = level == "precursors"
            return [compare_peptides(self.db, self.precursors, each, by_charge=by_charge) for each in self.channels]
        return [channel.proteins for channel in self.channels]

    @property
    def blocks(self) -> list[str]:
        """The names of the blocks that the model has."""
        return list(dict.fromkeys(name for channel in self.channels for name in channel.samples.blocks))

    def table(self) -> pd.DataFrame:
        """Return the answer: a row for each item of the level and each channel, the most significant first."""
        options = self.options
        if not any(tested.results["log2_ratio"].notna().any() for tested in self.tested):
            raise NotFoundError(
                f"{options.a} and {options.b} have no {'site' if options.level == 'sites' else 'protein'} in common, "
                "so there is nothing to compare."
            )
        if all(tested.results["p_value"].isna().all() for tested in self.tested):
            warn("Nothing was tested, as there are no replicates: runs with one `sample` name count once.")
        table = pd.concat(map(self._rows_of, self.channels, self.tested))
        if table.empty:
            raise NotFoundError(f"No loaded {_KIND_OF_LEVEL[options.level]} has two members that could be tested.")
        table = table.assign(a=options.a, b=options.b, blocks=", ".join(self.blocks) or None)
        table = table.astype({"channel": "str", "blocks": "str"})
        if options.level == "proteins":
            table = table[[*_FIRST_PROTEIN_COLUMNS, *table.columns.drop(_FIRST_PROTEIN_COLUMNS)]]
        return table.sort_values(["p_value", "status", table.columns[0]], kind="stable", ignore_index=True)

    def _rows_of(self, channel: Channel, tested: Tested) -> pd.DataFrame:
        if self.options.level in _KIND_OF_LEVEL:
            return compare_assemblies(self.db, _KIND_OF_LEVEL[self.options.level], tested).assign(channel=channel.name)
        rows = tested.names.assign(channel=channel.name).join(tested.results)
        return rows[rows.pop("is_seen")]


def fit_comparison(
    db: Connection, run_ids: list[int], options: ComparisonOptions, joint_confidence: JointConfidence | None
) -> Comparison:
    """Choose the samples among these runs, read their precursors and normalize them. Warn of what may mislead."""
    options = replace(
        options,
        by=find_grouping(db, options.by, run_ids),
        blocks=list(dict.fromkeys(find_grouping(db, name, run_ids) for name in options.blocks)),
    )
    selected_runs = described_runs(db, run_ids)
    sides = find_sides(db, selected_runs, options.by, options.groups, pool_studies=options.pool_studies)
    runs = selected_runs[selected_runs["id"].isin(sides["id"])]
    compared_ids = runs["id"].tolist()
    judge_by_studies_of(db, compared_ids)
    confident_ids = joint_confidence(db, compared_ids) if joint_confidence else None
    if confident_ids is None:
        warn_of_false_share(db, compared_ids)

    precursors = read_precursors(db, runs, confident_ids)
    columns = columns_of_sides(precursors.columns, sides)
    empty_runs = runs["name"][~runs["unit_id"].isin(columns["unit_id"])]
    if columns.empty:
        raise NotFoundError("The compared runs have no confident precursor with an intensity.")
    if len(empty_runs):
        warn(f"These runs have no confident precursor with an intensity, and are left out: {listing(empty_runs)}.")
    if precursors.n_unconfident:
        warn(
            f"{precursors.n_unconfident:,} protein group(s) are not confident in these studies, and are left "
            f"out.{advice(f' To test them too, set {_INCLUDE_UNCONFIDENT}.')}"
        )
    is_background = are_background(db, precursors.proteins, options.background)
    channels = []
    for _, of_channel in columns.groupby("compared_channel"):
        samples = find_samples(of_channel, options)
        warn_of_confounders(samples, options)
        channels.append(Channel(precursors, samples, options, is_background))
    return Comparison(db=db, options=options, sides=sides, precursors=precursors, channels=channels)
