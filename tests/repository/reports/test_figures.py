"""What figures show, whatever the names, the number of groups, the width and the zoom. All data are simulated."""

import html
import json
import re
from contextvars import copy_context
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ionrepo
from ionrepo.reports import answers
from ionrepo.reports.pages import VIEW, Page, View
from ionrepo.science.dia.evidence import Evidence
from support.profiles import measured, peptide
from support.tables import MOUSE, spectrum, study, write

DRUGS = ["DMSO", "DbET6", "Jakafi"]
CONDITIONS = [f"THP-1 cells, treated with {drug} (100 nM; 6 hours; washed twice; replated)" for drug in DRUGS]
HOURS = [0, 0.5, 1, 2, 4, 8, 12, 24, 48, 120]
TIMES = [f"{hours} h" for hours in HOURS]


class Drawn(NamedTuple):
    figure: Figure
    svg: str
    texts: list[str]  # all that the file shows
    metadata: dict

    @property
    def legend(self):
        return [text.get_text() for text in self.figure.legends[0].get_texts()]


def draw(page, kind="svg", **view):
    """Draw a page's figure in this view. Only an SVG has texts and metadata."""
    figures = []

    def draw_and_keep():
        figures.append(page.draw())
        return figures[0]

    def picture():
        VIEW.set(View(**view))
        return Page(page.title, draw_and_keep).picture(kind).decode(errors="replace")

    svg = copy_context().run(picture)
    texts = [html.unescape(text) for text in re.findall(r"<text[^>]*>([^<]*)</text>", svg)]
    metadata = re.search('<metadata id="ionrepo">(.*?)</metadata>', svg)
    return Drawn(figures[0], svg, texts, json.loads(html.unescape(metadata[1])) if metadata else {})


def page_of(question, *arguments, **options):
    """Return the page that a method of the repository would save."""
    pages = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Page, "save", lambda page, output: pages.append(page))
        question(*arguments, output="unwritten.svg", **options)
    return pages[0]


def tick_texts(axis):
    return [text.get_text() for text in axis.get_ticklabels()]


def assert_ticks_are_true(axis):
    shown = [float(text.rstrip("%")) / (100 if "%" in text else 1) for text in tick_texts(axis)]
    assert len(shown) > 2
    assert shown == pytest.approx(np.abs(axis.get_ticklocs()), abs=1e-9)


def upload_levels(repo, folder, levels, sheet, **options):
    report = write(folder / "study.tsv", measured(levels, noise=0.02))
    repo.upload(report, samples=write(folder / "sheet.csv", {"run": levels.columns, **sheet}), **MOUSE | options)
    return repo


@pytest.fixture(scope="module")
def treated(loaded, tmp_path_factory):
    """Three runs of each long-named condition. DbET6 lowers P0 to P3 eightfold."""
    runs = [f"20231020_BT_DIA_long_gradient_{drug}_{number}_with_a_long_ending" for drug in DRUGS for number in "123"]
    levels = pd.DataFrame(1000.0, index=[f"P{number}" for number in range(30)], columns=runs)
    levels.iloc[:4, 3:6] /= 8
    conditions = np.repeat(CONDITIONS, 3)
    return upload_levels(
        loaded(), tmp_path_factory.mktemp("treated"), levels, {"condition": conditions, "experiment": conditions}
    )


@pytest.fixture(scope="module")
def time_course(loaded, tmp_path_factory):
    """Mouse runs at ten times, and rat runs at 3 h and 24 h, which lack the protein A. The runs have 26 `batch`es."""
    folder = tmp_path_factory.mktemp("time_course")
    mouse = pd.DataFrame(np.outer([100, 200, 400], np.ones(30)), index=[*"ABC"]).add_prefix("mouse")
    sheet = {"condition": TIMES * 3, "experiment": TIMES * 3, "batch": np.arange(30) % 26}
    repo = upload_levels(loaded(), folder, mouse, sheet)
    rat = pd.DataFrame(300, index=[*"BC"], columns=["rat1", "rat2"])
    return upload_levels(repo, folder, rat, {"condition": ["3 h", "24 h"]}, organism="rat")


def test_stoichiometry_names_the_species_that_lacks_the_reference(time_course):
    drawn = draw(page_of(time_course.stoichiometry, "A", "B", "C"))
    assert drawn.legend == ["Mus musculus liver"]
    assert "No ratios for Rattus norvegicus liver: the reference A was not seen." in drawn.texts


def test_stoichiometry_shows_ten_groups_in_order_and_apart(time_course):
    drawn = draw(page_of(time_course.stoichiometry, "A", "B", by="condition", organism="mouse"))
    assert drawn.legend == [f"Mus musculus {time}" for time in TIMES]
    keys = drawn.figure.legends[0].legend_handles
    assert len({(key.get_color(), key.get_marker()) for key in keys}) == len(TIMES)


@pytest.mark.parametrize("narrow", [False, True])
def test_a_figure_that_cuts_says_so_within_its_file(time_course, narrow):
    page = page_of(time_course.stoichiometry, "A", "B", by="batch", organism="mouse", pool_studies=True)
    with pytest.warns(ionrepo.IonrepoWarning, match="first 24 of 26"):
        drawn = draw(page, is_narrow=narrow)
    assert "The picture shows the first 24 of 26 groups of runs." in drawn.texts
    # In the file, whose y counts downwards, the remark lies below the legend and above the lower edge.
    heights = {text: float(y) for y, text in re.findall(r'<text[^>]* y="([\d.]+)"[^>]*>([^<]*)<', drawn.svg)}
    lowest_key = max(heights[text] for text in drawn.legend)
    assert lowest_key + 8 < heights["The picture shows the first 24 of 26 groups of runs."] < drawn.metadata["size"][1]


def test_box_plots_are_in_order_and_say_what_they_cut(time_course):
    drawn = draw(page_of(time_course.spectrum, peptide(0), by="experiment", organism="mouse"))
    assert drawn.legend == TIMES[:8]
    assert "The picture shows the first 8 of 10 experiments." in drawn.texts


def test_bars_merge_the_levels_of_all_species_in_order(time_course):
    drawn = draw(page_of(time_course.abundance, "B", by="condition"))
    assert tick_texts(drawn.figure.axes[0].yaxis) == [f"{hours} h" for hours in sorted([*HOURS, 3])]


def test_figures_follow_the_order_of_their_table(time_course):
    backwards = time_course.abundance("B", by="condition", organism="mouse")[::-1]
    runs = time_course.abundance("B", by="condition", organism="mouse", per_run=True)[::-1]
    assert tick_texts(draw(answers.abundance(backwards, runs)).figure.axes[0].yaxis) == TIMES[::-1]
    heat_map_columns = tick_texts(draw(answers.abundance(runs, runs)).figure.axes[0].xaxis)
    assert [text.partition(" mouse")[0] for text in heat_map_columns[::3]] == TIMES[::-1]


def test_a_volcano_of_similar_conditions_keeps_its_hits(treated):
    drawn = draw(page_of(treated.compare, CONDITIONS[0], CONDITIONS[1]))
    assert [len(dots.get_offsets()) for dots in drawn.figure.axes[0].collections] == [0, 26, 4]
    assert re.fullmatch(r"higher in .*DbET6.* \(0\)", drawn.legend[0])
    assert re.fullmatch(r"higher in .*DMSO.* \(4\)", drawn.legend[2])


def test_similar_conditions_read_differently(treated):
    bars = draw(page_of(treated.abundance, "P0", by="condition"))
    heat_map = draw(page_of(treated.abundance, [f"P{number}" for number in range(9)], by="condition"))
    ratios = draw(page_of(treated.stoichiometry, "P9", "P0", by="condition"))
    boxes = draw(page_of(treated.spectrum, peptide(0), by="experiment"))
    for texts in (
        tick_texts(bars.figure.axes[0].yaxis),
        tick_texts(heat_map.figure.axes[0].xaxis),
        ratios.legend,
        boxes.legend,
        tick_texts(boxes.figure.axes[-1].xaxis),
    ):
        assert [re.findall("|".join(DRUGS), text) for text in texts] == [["DbET6"], ["DMSO"], ["Jakafi"]]


def test_boxes_are_in_the_order_that_every_answer_gives_its_levels(treated, monkeypatch):
    monkeypatch.setattr(
        "ionrepo.queries.selection.groupings.ordered_levels",
        lambda db, run_ids, by, levels: sorted(set(levels), key=str.casefold, reverse=True),
    )
    boxes = draw(page_of(treated.spectrum, peptide(0), by="experiment"))
    for texts in (boxes.legend, tick_texts(boxes.figure.axes[-1].xaxis)):
        assert [re.findall("|".join(DRUGS), text) for text in texts] == [["Jakafi"], ["DMSO"], ["DbET6"]]


def test_similar_runs_read_differently(treated):
    drawn = draw(page_of(treated.abundance, "P0", per_run=True))
    assert len(set(tick_texts(drawn.figure.axes[0].xaxis))) == 9


def chromatogram_page(n_precursors=1):
    """Return a page whose shares give its axis ticks at 0.25."""
    precursor = pd.Series(
        {"sample": "run", "protein": "P1", "genes": None, "protein_status": "present", "peptidoform": "PEPTIDEK"}
        | {"charge": 2, "status": "present", "q_value": 0.001, "agreement": 1.0, "mass_error_ppm": 1.0}
        | {"rt_min": 10.0, "rt_expected_min": 10.0}
    )
    shares = np.array([0.4, 0.35, 0.25])
    evidence = Evidence(
        precursor=precursor,
        ions=pd.DataFrame({"ion": ["y3", "y4", "y5"], "area": shares, "is_interfered": False}),
        patterns=shares[None],
        times=np.array([9.9, 10, 10.1]),
        traces=np.outer(shares, [0, 100, 0]),
        reach_min=0.1,
    )
    table = pd.DataFrame([precursor] * n_precursors)
    return answers.raw_match(table, table, [evidence])


def test_a_chromatogram_has_true_ticks_and_counts_what_it_leaves_out():
    drawn = draw(chromatogram_page(n_precursors=5))
    share_axis = drawn.figure.axes[1].yaxis
    assert "0.25" in tick_texts(share_axis)
    assert_ticks_are_true(share_axis)
    assert "The picture shows 1 of 5 precursors." in drawn.texts


@pytest.fixture(scope="module")
def two_runs(loaded, tmp_path_factory):
    return loaded(write(tmp_path_factory.mktemp("two_runs") / "a.tsv", study(runs=["r1", "r2"])), **MOUSE)


def test_mirrors_and_cvs_have_true_ticks(two_runs):
    sequence = two_runs.ionmap("P1")["sequence"][0]
    mirror = draw(page_of(two_runs.spectrum, sequence, mirror="r1")).figure.axes[0].yaxis
    cvs = draw(page_of(two_runs.stats, variation=True, jobs=1)).figure.axes[0].yaxis
    for axis in (mirror, cvs):
        axis.set_ticks([0, 0.025, 0.125])
        assert_ticks_are_true(axis)


FIGURES = {
    "volcano": lambda repo: page_of(repo.compare, CONDITIONS[0], CONDITIONS[1]),
    "bars": lambda repo: page_of(repo.abundance, "P0", by="condition"),
    "stoichiometry": lambda repo: page_of(repo.stoichiometry, "P9", "P0", by="condition"),
    "boxes": lambda repo: page_of(repo.spectrum, peptide(0), by="experiment"),
    "run": lambda repo: page_of(repo.qc, "*DMSO_1*"),
    "control chart": lambda repo: page_of(repo.qc, metric="n_precursors"),
    "chromatogram": lambda repo: chromatogram_page(),
}


@pytest.mark.parametrize("name", FIGURES)
def test_a_narrow_figure_fits(treated, name):
    figure = draw(FIGURES[name](treated), is_narrow=True).figure
    ink = figure.get_tightbbox()
    assert figure.get_figwidth() == 3.6
    assert 0 <= ink.x0 < ink.x1 <= 3.6


def test_remarks_leave_a_pngs_legend_clear_of_the_axis(time_course):
    figure = draw(page_of(time_course.stoichiometry, "A", "B", "C"), kind="png").figure
    assert figure.legends[0].get_window_extent().y1 < figure.axes[0].xaxis.label.get_window_extent().y0


def test_a_narrow_volcanos_titles_do_not_overlap(treated):
    axes = draw(FIGURES["volcano"](treated), is_narrow=True).figure.axes[0]
    titles = axes.findobj(lambda artist: "seen only" in str(artist))
    left, right = sorted((title.get_window_extent() for title in titles), key=lambda box: box.x0)
    assert left.x1 < right.x0


@pytest.fixture(scope="module")
def spectrum_pages(loaded, tmp_path_factory):
    """Every kind of figure of a spectrum, each with peaks from m/z 391 to 605."""
    rows = spectrum(ions={"y3": 1000, "y4": 10, "y5": 20})
    repo = loaded(write(tmp_path_factory.mktemp("spectrum") / "a.tsv", rows), **MOUSE)
    predicted = repo.spectrum("PEPTIDEK").assign(intensity=1.0, confidence=0.9)
    return {
        "consensus": page_of(repo.spectrum, "PEPTIDEK"),
        "mirror": page_of(repo.spectrum, "PEPTIDEK", mirror="r1"),
        "map": page_of(repo.ionmap, "P1"),
        "predicted": answers.predicted(predicted),
        "annotated": page_of(repo.annotate, "PEPTIDEK/2", [(391.1823, 10), (605.3141, 20)]),
    }


@pytest.mark.parametrize("kind", ["consensus", "mirror", "map", "predicted", "annotated"])
def test_a_zoom_stays_within_the_spectrum(spectrum_pages, kind):
    def x_range(zoom):
        return draw(spectrum_pages[kind], zoom=zoom).metadata["zooms"][0]["x"]

    assert x_range((450, 550)) == [450, 550]
    assert x_range((-934, 550)) == pytest.approx([380, 550], abs=1)
    assert x_range((-934, 2000)) == x_range((-934, -100)) == x_range(None)


@pytest.mark.parametrize("runs", [["r1"], ["r1", "r2"]])
def test_quality_reports_say_how_little_was_judged(two_runs, tmp_path, runs):
    two_runs.qc(runs, output=tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "pass (1 of 9 judged)" in report
    assert "pass (1 of 9 judged)" in " ".join(draw(page_of(two_runs.qc, runs)).texts)
    if len(runs) > 1:
        assert report.count('<td class="barely-judged">pass (1 of 9 judged)</td>') == 2
        assert 'class="pass"' not in report


@pytest.fixture(scope="module")
def measured_masses(loaded, tmp_path_factory):
    """Reported m/z that are off by 0.01. The label of P2's peptide is not written, so it has no theoretical ones."""
    rows = [
        *spectrum(protein="P1", precursor_mz=464.7447, fragment_mz=391.1923, channel="L"),
        *spectrum(protein="P2", peptide="ELVISK", fragment_mz=347.2389, channel="H"),
    ]
    return loaded(write(tmp_path_factory.mktemp("masses") / "a.tsv", rows), **MOUSE)


@pytest.mark.parametrize(
    ("protein", "sequence", "axis", "hint"),
    [("P1", "PEPTIDEK", "theoretical m/z", "m/z 391.1823"), ("P2", "ELVISK", "reported m/z", "reported m/z 347.2389")],
)
def test_figures_show_the_theoretical_mz_or_name_the_reported_one(measured_masses, protein, sequence, axis, hint):
    for page in (
        page_of(measured_masses.ionmap, protein),
        page_of(measured_masses.spectrum, sequence),
        page_of(measured_masses.spectrum, sequence, mirror="r1"),
    ):
        drawn = draw(page)
        assert axis in drawn.texts
        assert {text.splitlines()[1] for _, _, text, _ in drawn.metadata["hints"]} == {hint}


@pytest.mark.parametrize("channels", [["H"], ["H", "L"]])
def test_figures_say_that_ions_without_an_mz_are_left_out(repo, tmp_path, channels):
    rows = [row for channel in channels for row in spectrum(ions={"y3": 5, "y4": 4}, channel=channel)]
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    for page in (
        page_of(repo.ionmap, "P1"),
        page_of(repo.spectrum, "PEPTIDEK"),
        page_of(repo.spectrum, "PEPTIDEK", mirror="r1"),
    ):
        drawn = draw(page)
        drawn_ions = {text.split()[0] for _, _, text, _ in drawn.metadata["hints"]}
        assert drawn_ions == ({"y3", "y4"} if "L" in channels else set())
        (remark,) = drawn.metadata["remarks"]
        assert remark.startswith("Ions without an m/z are not drawn")
    repo.spectrum("PEPTIDEK", output=tmp_path / "spectrum.svg")
    assert "are not drawn" in (tmp_path / "spectrum.svg").read_text(encoding="utf-8")


def test_reports_name_both_mzs(measured_masses, tmp_path):
    measured_masses.ionmap("P1", "P2", output=tmp_path / "map.html")
    lines = re.findall("<tr>.*", (tmp_path / "map.html").read_text(encoding="utf-8"))
    headings, *rows = (re.findall(r">([^<]*)</t[hd]>", line) for line in lines)
    mzs = pd.DataFrame(rows, columns=headings).filter(like="_mz")
    assert mzs.to_dict("list") == {
        "theoretical_precursor_mz": ["464.7347", "-"],
        "theoretical_fragment_mz": ["391.1823", "-"],
        "reported_precursor_mz": ["464.7447", "-"],
        "reported_fragment_mz": ["391.1923", "347.2389"],
    }
