"""Testing proteins, peptides, precursors or sites among the samples of one label channel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from ionrepo.queries.comparisons.design import Samples
from ionrepo.queries.comparisons.normalizing import run_offsets
from ionrepo.queries.comparisons.options import ComparisonOptions
from ionrepo.queries.comparisons.precursors import RESTS_ON, SHARED, Precursors
from ionrepo.science.arrays.means import count_known, known_means
from ionrepo.science.comparisons.linear_models import GROUP_A, GROUP_B
from ionrepo.science.comparisons.moderation import Estimates, Tests, moderated_tests, q_values
from ionrepo.science.comparisons.precursor_tests import are_discordant, detection_p_values
from ionrepo.science.comparisons.summaries import Membership, Summaries, summarize


@dataclass(frozen=True)
class Tested:
    """What is found at one level. All have a row for each of `names`, whether this channel has seen it or not."""

    names: pd.DataFrame  # what each row is
    results: pd.DataFrame  # the answer's other columns
    logs: np.ndarray  # normalized, rows x samples
    tests: Tests
    used: Membership


class Channel:
    """The samples of a comparison that are compared with each other: all, unless runs have channels that are none."""

    def __init__(
        self, precursors: Precursors, samples: Samples, options: ComparisonOptions, is_background: np.ndarray
    ) -> None:
        self.samples = samples
        self.name: str | None = samples.columns["compared_channel"].iloc[0] or None
        self._precursors = precursors
        self._group_of_column = samples.columns["group"].to_numpy()
        self._logs = precursors.logs[:, samples.columns.index]
        self._proteins = summarize(self._logs, precursors.members, self._group_of_column, len(precursors.proteins))
        is_firm = self._proteins.is_linked & (self._proteins.rank != SHARED)
        self.offsets = run_offsets(self._proteins.logs[is_background & is_firm], samples, options)

    @cached_property
    def proteins(self) -> Tested:
        """The test of the protein groups, with the further results `rests_on` and `is_discordant`."""
        summaries = self._proteins
        members = self._precursors.members
        tested = self._tested(
            self._precursors.proteins,
            summaries,
            members.take(members.rank != SHARED),
            is_only_shared=summaries.rank == SHARED,
            has_amount=self.samples.means(self._precursors.has_amount[:, self.samples.columns.index].astype(float)) > 0,
        )
        used = summaries.used.take(tested.results["p_value"].notna().to_numpy()[summaries.used.owner])
        precursor_logs = self.samples.means(self._logs[used.precursor] - self.offsets)
        tested.results["rests_on"] = pd.Series(summaries.rank).map(dict(enumerate(RESTS_ON))).astype("str")
        tested.results["is_discordant"] = are_discordant(precursor_logs, tested.logs, used.owner, self.samples.design)
        return tested

    def test(self, names: pd.DataFrame, members: Membership) -> Tested:
        """Test something smaller than proteins, which these precursors measure."""
        summaries = summarize(self._logs, members, self._group_of_column, len(names))
        # Most have a single precursor, whose intensity says more about its noise than the fit can.
        return self._tested(names, summaries, members, evidence=known_means(summaries.logs, axis=1))

    def _tested(
        self,
        names: pd.DataFrame,
        summaries: Summaries,
        own: Membership,
        *,
        evidence: np.ndarray | None = None,
        is_only_shared: np.ndarray | bool = False,
        has_amount: np.ndarray | bool = False,
    ) -> Tested:
        design = self.samples.design
        is_a, is_b = design.group == GROUP_A, design.group == GROUP_B
        logs = self.samples.means(summaries.logs - self.offsets)
        n_seen, n_precursors = self._count_seen(own, len(names))
        # Without a ratio, any sign of it counts, so that "only in A" is not said of what B has in another form.
        is_present = ~np.isnan(logs) | (~summaries.is_linked[:, None] & ((n_seen > 0) | has_amount))
        n_a, n_b = is_present[:, is_a].sum(axis=1), is_present[:, is_b].sum(axis=1)

        is_unlinked = ~summaries.is_linked & (n_a > 0) & (n_b > 0)
        testable_logs = np.where((is_unlinked | is_only_shared)[:, None], np.nan, logs)
        tests = moderated_tests(testable_logs, design, summaries.evidence if evidence is None else evidence)
        mean_a, mean_b = known_means(logs[:, is_a], axis=1), known_means(logs[:, is_b], axis=1)
        difference = np.where(is_only_shared & summaries.is_linked, mean_a - mean_b, tests.estimates.difference)
        untested = {
            "only in further groups": n_a + n_b == 0,
            "only in A": n_b == 0,
            "only in B": n_a == 0,
            "not estimable": np.isnan(difference),
            "only shared peptides": np.broadcast_to(is_only_shared, len(names)),
            "too few samples": np.isnan(tests.estimates.standard_error),
        }
        detection_p_value = detection_p_values(n_seen, n_precursors, design)
        results = pd.DataFrame(
            {
                "status": np.select(list(untested.values()), list(untested), default="tested"),
                **estimate_columns(tests.estimates),
                "log2_ratio": difference,
                "n_a": n_a,
                "n_b": n_b,
                "n_samples_a": is_a.sum(),
                "n_samples_b": is_b.sum(),
                "log2_amount_a": mean_a,
                "log2_amount_b": mean_b,
                "n_precursors": np.bincount(summaries.used.owner, minlength=len(names)),
                "detection_p_value": detection_p_value,
                "detection_q_value": q_values(detection_p_value),
                "is_seen": count_known(logs, axis=1) > 0,
            }
        )
        if tests.f_p_value is not None:
            results = results.assign(f_p_value=tests.f_p_value, f_q_value=q_values(tests.f_p_value))
        return Tested(names=names, results=results, logs=logs, tests=tests, used=summaries.used)

    def _count_seen(self, members: Membership, n_owners: int) -> tuple[np.ndarray, np.ndarray]:
        """Return owners x samples with the number of precursors seen, and the number that each owner has in any."""
        pairs = (members.owner, members.precursor)
        belongs = csr_array((np.ones(len(members.owner), np.int32), pairs), shape=(n_owners, len(self._logs)))
        is_seen = ~np.isnan(self._logs)
        return self.samples.means((belongs @ is_seen).astype(float)), belongs @ is_seen.any(axis=1)


def estimate_columns(estimates: Estimates, prefix: str = "") -> dict[str, np.ndarray]:
    """Return an answer's columns for log2 ratios, with their intervals, p-values and q-values."""
    half_width = estimates.half_width
    p_value = estimates.p_value
    return {
        f"{prefix}log2_ratio": estimates.difference,
        f"{prefix}log2_ratio_low": estimates.difference - half_width,
        f"{prefix}log2_ratio_high": estimates.difference + half_width,
        f"{prefix}p_value": p_value,
        f"{prefix}q_value": q_values(p_value),
    }
