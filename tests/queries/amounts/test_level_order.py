"""The levels of a grouping come in their natural order."""

import pandas as pd
import pytest

import ionrepo
from ionrepo.queries.selection.groupings import natural_key
from support.profiles import measured
from support.tables import MOUSE, write
from support.web import client_of

TIMES = ["0 h", "0.25 h", "0.5 h", "2 h", "12 h", "24 h"]


@pytest.mark.parametrize(
    "in_order",
    [
        ["0.05 µM", "0.1 µM", "1 µM", "1.25 µM", "1.5 µM", "10 µM", "unknown"],
        ["-20 °C", "-4 °C", "4 °C", "37 °C"],
        ["THP-1", "THP-2", "THP-10"],
        ["2024-03-09", "2024-03-10", "2024-11-01"],
        ["day", "day 02", "day 2", "Day 3", "day 10 a", "day 10 b", "DMSO"],
    ],
)
def test_numbers_sort_by_value(in_order):
    backwards = in_order[::-1]
    assert sorted(backwards, key=natural_key) == in_order


@pytest.fixture(scope="module")
def time_course(loaded, tmp_path_factory):
    """A run per time, in which B is 1, 2, 3 ... times A. The runs' names are in the opposite order."""
    folder = tmp_path_factory.mktemp("time_course")
    runs = ["f", "e", "d", "c", "b", "a"]
    levels = pd.DataFrame([[100] * 6, range(100, 700, 100)], index=["A", "B"], columns=runs)
    sheet = write(folder / "sheet.csv", {"run": runs, "condition": TIMES})
    return loaded(write(folder / "study.tsv", measured(levels)), samples=sheet, **MOUSE)


@pytest.mark.parametrize("per_run", [False, True])
def test_abundance(time_course, per_run):
    table = time_course.abundance("B", "A", by="condition", per_run=per_run)
    assert table["condition"].tolist() == TIMES * 2
    assert table["molar_fraction"][:6].tolist() == pytest.approx([ratio / (ratio + 1) for ratio in range(1, 7)])


def test_stoichiometry(time_course):
    table = time_course.stoichiometry("A", "B", by="condition").query("protein == 'B'")
    assert table["condition"].tolist() == TIMES
    assert table["ratio"].tolist() == pytest.approx([1, 2, 3, 4, 5, 6])


def test_the_levels_that_are_offered(time_course, tmp_path):
    with client_of(time_course, tmp_path) as client:
        assert client.get("/api/v1/groupings").json()["condition"] == TIMES
    with pytest.raises(ionrepo.NotFoundError, match=f"There are: {', '.join(TIMES)}"):
        time_course.compare("0 h", "never")
