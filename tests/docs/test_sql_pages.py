"""docs/views.md is what the database says, and the diagrams and queries of docs/sql.md are true."""

import re
import runpy
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from ionrepo.demo.proteome import make_proteome
from ionrepo.schema.connection.session import PLANNER_SETTINGS
from support.shared import PROJECT

SQL_PAGE = (PROJECT / "docs" / "sql.md").read_text(encoding="utf-8")
SCIENTIFIC_NAMES = {"mouse": "Mus musculus", "rat": "Rattus norvegicus"}
FAINT_FMOL = 5  # below this, the simulated search may miss a protein, or not be confident of it


def test_the_views_page_is_up_to_date(repo):
    script = runpy.run_path(str(PROJECT / "docs" / "make_views_page.py"))
    is_up_to_date = script["PAGE"].read_text(encoding="utf-8") == script["page_text"](repo)
    assert is_up_to_date, "docs/views.md is out of date. Make it again with: .venv/bin/python docs/make_views_page.py"


def test_the_page_gives_the_settings_that_ionrepo_uses():
    assert set(re.findall(r"^SET (.*);$", SQL_PAGE, re.MULTILINE)) == {"search_path = ionrepo", *PLANNER_SETTINGS}


class Arrow(NamedTuple):
    start: str
    label: str
    end: str


def read_diagrams():
    """Return the views that the diagrams have boxes for, and their arrows. Every line must be one or the other."""
    views = set()
    arrows = []
    for diagram in re.findall(r"^```mermaid\nflowchart (?:TB|LR)\n(.*?)^```", SQL_PAGE, re.MULTILINE | re.DOTALL):
        boxes = set()
        for line in diagram.splitlines():
            box = re.fullmatch(r' +(\w+)\["<b>\1</b>(<br>[^"]+)?"\]', line)
            arrow = re.fullmatch(r' +(\w+) -->\|"([^"]+)"\| (\w+)', line)
            assert box or arrow, line
            if box:
                boxes.add(box[1])
            else:
                arrows.append(Arrow(*arrow.groups()))
                assert {arrows[-1].start, arrows[-1].end} <= boxes, line
        views |= boxes
    return views, arrows


@pytest.fixture(scope="module")
def column_types(demo):
    """By view, the types of its columns."""
    repo, _ = demo
    columns = repo.sql(
        "SELECT table_name::text, column_name::text, data_type::text FROM information_schema.columns "
        "WHERE table_schema = 'ionrepo'"
    )
    types = {}
    for view, name, data_type in columns.itertuples(index=False):
        types.setdefault(view, {})[name] = data_type
    return types


def test_the_diagrams_show_every_view_and_join_it_to_another(column_types):
    views, arrows = read_diagrams()
    assert views == set(column_types)
    assert views == {arrow.start for arrow in arrows} | {arrow.end for arrow in arrows}


@pytest.mark.parametrize("arrow", read_diagrams()[1], ids=lambda arrow: f"{arrow.start}-{arrow.end}")
def test_an_arrow_names_columns_that_its_views_can_be_joined_on(column_types, arrow):
    start = column_types[arrow.start]
    end = column_types[arrow.end]
    for condition in re.split(r",(?: |<br>)(?:or )?", arrow.label):
        if " has " in condition:
            listing, listed = condition.split(" has ")
            assert (listing in start and listed in end) or (listing in end and listed in start)
        else:
            assert start[condition] == end[condition]


class Example(NamedTuple):
    query: str
    printed_rows: list[dict[str, str]]


def read_examples():
    """Return the page's numbered queries, each with the table that stands under it."""
    examples = {}
    for number, section in re.findall(r"^### (\d+)\. [^\n]+\?\n(.*?)(?=^### |\Z)", SQL_PAGE, re.MULTILINE | re.DOTALL):
        (query,) = re.findall(r"```sql\n(.*?)```", section, re.DOTALL)
        header, *rows = (line.split(" | ") for line in re.findall(r"^\| (.*) \|$", section, re.MULTILINE))
        examples[int(number)] = Example(query, [dict(zip(header, row, strict=True)) for row in rows])
    return examples


EXAMPLES = read_examples()


@pytest.fixture(scope="module")
def answers(demo):
    repo, _ = demo
    return {number: repo.sql(example.query) for number, example in EXAMPLES.items()}


@pytest.fixture(scope="module")
def study(demo):
    return demo[1]


@pytest.fixture(scope="module")
def proteome():
    """The demo's true proteins, peptides and ions, which are the first thing that its seed draws."""
    return make_proteome(np.random.default_rng(1), 150)


def true_fmol(study, organism):
    """Return a row per accession and a column per tissue, with NaN where the protein is absent."""
    amounts = study.amounts[study.amounts["organism"] == organism]
    return amounts.pivot(index="accession", columns="tissue", values="fmol")


def true_peptides(proteome, accession):
    """Return a protein's peptides, with their `start` in it."""
    (protein,) = proteome.proteins.index[proteome.proteins["accession"] == accession]
    return proteome.members[proteome.members["protein"] == protein].join(proteome.peptides, on="peptide")


def bad_runs(study):
    return [run.name for run in study.runs if run.is_bad]


def test_there_are_ten_queries():
    assert list(EXAMPLES) == list(range(1, 11))


@pytest.mark.parametrize("number", EXAMPLES)
def test_a_query_gives_the_rows_that_the_page_prints(answers, number):
    printed_rows = EXAMPLES[number].printed_rows
    assert printed_rows
    for printed, row in zip(printed_rows, answers[number].head(len(printed_rows)).to_dict("records"), strict=True):
        assert list(printed) == list(row)
        for name, value in row.items():
            if isinstance(value, float):
                n_decimals = len(printed[name].partition(".")[2])
                assert value == pytest.approx(float(printed[name]), abs=0.51 * 10**-n_decimals), name
            else:
                assert str(value).lower() == printed[name].lower()


def test_1_counts_the_simulated_runs(answers, study):
    expected = Counter((SCIENTIFIC_NAMES[run.organism], run.tissue) for run in study.runs)
    assert answers[1].set_index(["organism", "tissue"])["n_runs"].to_dict() == expected


def test_2_finds_only_the_bad_run(answers, study):
    assert answers[2]["run"].tolist() == bad_runs(study)


def test_3_recovers_the_proteins_fmol(answers, study):
    expected = true_fmol(study, "mouse").loc["SIM-M0001"].to_dict()
    assert answers[3].set_index("tissue")["mean_fmol"].to_dict() == pytest.approx(expected, rel=0.1)


def test_4_finds_the_proteins_that_only_brain_has(answers, study):
    fmol = true_fmol(study, "rat")
    is_only_in_brain = fmol["brain"].notna() & fmol["liver"].isna() & fmol["heart"].isna()
    clear_cases = set(fmol.index[is_only_in_brain & (fmol["brain"] > 2 * FAINT_FMOL)])
    assert clear_cases
    assert clear_cases <= set(answers[4]["protein_group"])
    fmol_elsewhere = fmol.loc[answers[4]["protein_group"], ["liver", "heart"]].fillna(0)
    assert (fmol_elsewhere < FAINT_FMOL).all(axis=None)
    assert fmol_elsewhere.loc["SIM-R0066", "liver"] == pytest.approx(3.6, abs=0.05)  # as the page says


def test_5_recovers_the_largest_ratios(answers, study):
    fmol = true_fmol(study, "rat")
    true_log2_ratio = np.log2(fmol["liver"] / fmol["heart"])
    measured = answers[5].set_index("protein_group")["log2_ratio"]
    assert measured.tolist() == pytest.approx(true_log2_ratio[measured.index].tolist(), abs=0.3)
    is_clear_in_both = (fmol[["liver", "heart"]] > FAINT_FMOL).all(axis=1)
    assert set(true_log2_ratio[is_clear_in_both].abs().nlargest(5).index) <= set(measured.index)


def test_6_recovers_the_complex(answers, study):
    n_copies = sum(study.complex.values())
    expected = {gene: copies / n_copies for gene, copies in study.complex.items()}
    shares = answers[6].set_index("genes")
    assert shares["expected_share"].to_dict() == pytest.approx(expected)
    assert shares["measured_share"].to_dict() == pytest.approx(expected, rel=0.05)


def test_7_places_the_peptides_and_marks_those_that_the_other_isoform_shares(answers, proteome):
    true_start = true_peptides(proteome, "SIM-M0005").groupby("sequence")["start"].first()
    of_other_isoform = set(true_peptides(proteome, "SIM-M0006")["sequence"])
    peptides = answers[7].set_index("sequence")
    assert peptides["first_residue"].tolist() == (true_start[peptides.index] + 1).tolist()
    assert set(peptides.index[~peptides["is_proteotypic"]]) == set(true_start.index) & of_other_isoform


def test_8_finds_the_strongest_fragments(answers, proteome):
    peptides = true_peptides(proteome, "SIM-M0001").query("match_type != 'VarMod'")
    ions = proteome.ions.merge(peptides[["peptide", "sequence"]])
    ions = ions[~ions["loss"].isin(["H2O", "NH3"]) & (ions["ordinal"] < ions["sequence"].str.len())]
    charge_suffix = ions["product_charge"].map({1: "", 2: "^2"})
    ions = ions.assign(ion=ions["series"] + ions["ordinal"].astype(str) + charge_suffix)
    true_f1 = ions.set_index(["sequence", "ion"])["f1"]
    share_of_third_strongest = true_f1 / true_f1.groupby("sequence").transform(lambda f1: f1.nlargest(3).min())

    not_oxidized = answers[8][~answers[8]["peptidoform"].str.contains("UNIMOD:35")]
    sequences = not_oxidized["peptidoform"].str.replace(r"\[.*?\]", "", regex=True)
    shares = share_of_third_strongest[pd.MultiIndex.from_arrays([sequences, not_oxidized["ion"]])]
    assert set(sequences) == set(peptides["sequence"])
    assert set(shares.groupby(level=0).size()) == {3}
    assert (shares >= 1).mean() > 0.8
    assert shares.min() > 0.85  # noise may bring in an ion that is nearly as strong


def test_9_gives_the_times_of_each_gradient_and_one_standardized_time(answers, study):
    good_runs = {run.name: run for run in study.runs if not run.is_bad}
    times = answers[9][answers[9]["run"].isin(good_runs)]
    assert {name for name, run in good_runs.items() if run.organism == "mouse"} <= set(times["run"])
    rt_min_by_gradient = times.groupby([good_runs[name].gradient_min for name in times["run"]])["rt_min"]
    assert rt_min_by_gradient.std().max() < 0.5
    assert np.ptp(rt_min_by_gradient.mean()) > 3
    assert np.ptp(times["rt_std"]) < 0.3


def test_10_singles_out_the_bad_run(answers, study):
    factor = answers[10].set_index("run")["median_factor"]
    assert set(factor.index) == {run.name for run in study.runs if run.organism == "mouse"}
    assert factor[bad_runs(study)].min() > 1.4
    assert factor.drop(bad_runs(study)).max() < 1.15
