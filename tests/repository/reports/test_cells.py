"""Shortened names stay distinguishable."""

from hypothesis import given
from hypothesis import strategies as st

from ionrepo.reports.cells import distinct_labels


def test_names_that_fit_are_unchanged():
    assert distinct_labels(["liver", "brain", "liver"], 5) == {"liver": "liver", "brain": "brain"}


def test_conditions_keep_the_words_in_which_they_differ():
    conditions = [
        f"THP-1 cells + {drug} ({dose} nM; 6 hours)" for drug, dose in [("DbET6", 100), ("DbET6", 0.5), ("DMSO", 100)]
    ]
    labels = list(distinct_labels(conditions, 20).values())
    assert labels == ["THP-1…DbET6 (100…", "THP-1…DbET6 (0.5…", "THP-1…DMSO (100…"]


def test_runs_keep_the_words_in_which_they_differ():
    runs = [f"20231020_BT_DIA_long_gradient_{well}_1.d" for well in ("A1", "A10", "B1")]
    assert list(distinct_labels(runs, 16).values()) == ["20231020_BT…A1…", "20231020_BT…A10…", "20231020_BT…B1…"]


@given(st.lists(st.text("ab1 _.…#2\n", max_size=40), max_size=12), st.integers(8, 30))
def test_labels_are_distinct_and_fit(names, width):
    labels = distinct_labels(names, width)
    assert len(set(labels.values())) == len(set(names))
    assert all(len(labels[name]) <= width for name in names)
