"""The worked examples of docs/methods: each is calculated by ionrepo, and must give the numbers that its page prints."""

# ruff: noqa: RUF001  (the pages write products with the multiplication sign)

import numpy as np
import pandas as pd
from pyteomics import achrom, mass
from scipy import stats

import ionrepo
from ionrepo.science.amounts.gas_phase import in_strongest_window, mz_windows
from ionrepo.science.confidence.fdr import q_from_decoy_scores
from ionrepo.science.dia.scores import map_scores
from ionrepo.science.prediction.ladders import Example, cosine
from support.spectra import peptides, write_mgf
from support.tables import spectrum, write
from support.worked_examples import Section, peptide_row

FIVE_IONS = ("y2", "y3", "y4", "y5", "y6")
FALLING = (80, 40, 40, 10, 10)
RISING = (10, 10, 40, 40, 80)


def replicate_spectra(ions, intensities_by_run):
    """Return the rows of one precursor in the runs r0, r1 and so on."""
    rows = []
    for number, intensities in enumerate(intensities_by_run):
        rows += spectrum(f"r{number}", ions=dict(zip(ions, intensities, strict=True)))
    return rows


def runs_with_precursors(counts):
    return [
        peptide_row(f"r{run}", f"P{number % 10}", number) for run, count in enumerate(counts) for number in range(count)
    ]


def hydrophobicity_index(sequence):
    return achrom.calculate_RT(sequence, {**achrom.RCs_gilar_rp, "lcp": -0.21, "const": 0})


def timed_run(run, sequences, start_min, minutes_per_unit):
    """Return a run whose peptides elute exactly as their hydrophobicity says."""
    rows = []
    for sequence in sequences:
        rt_min = start_min + minutes_per_unit * hydrophobicity_index(sequence)
        rows += spectrum(run, "P1", sequence, ions={"y3": 50, "y4": 30, "y5": 20}, rt_min=rt_min)
    return rows


def test_modifications_have_one_spelling(repo, upload):
    section = Section("peptides", "Modifications, ions and labels")
    spellings = ["AC[160]DEFGHK", "AC[57.0215]DEFGHK", "AC(UniMod:4)DEFGHK", "AC[Carbamidomethyl]DEFGHK"]
    upload([row for number, text in enumerate(spellings) for row in spectrum(f"r{number}", peptide=text)])
    assert repo.sql("SELECT peptidoform FROM precursors")["peptidoform"].tolist() == 4 * ["AC[UNIMOD:4]DEFGHK"]
    section.says("`{}`, `{}`, `{}` and `{}` are all stored as `AC[UNIMOD:4]DEFGHK`".format(*spellings))


def test_masses_are_checked(repo, upload):
    section = Section("peptides", "Checks of masses")
    upload(spectrum(peptide="ACDEFGHK", ions={"y3": 100}, precursor_mz=482.2033, fragment_mz=323.1826))
    stored = repo.sql("SELECT peptidoform, ion FROM fragments").iloc[0]
    section.says(f"the peptide as `{stored['peptidoform']}` and the fragment as `{stored['ion']}`")
    unmodified = mass.fast_mass("ACDEFGHK")
    difference = (482.2033 - 1.007276) * 2 - unmodified
    section.prints("weighs {905.370} Da, so the mass difference is {57.02} Da", unmodified, difference)


def test_fragment_ratios(repo, upload):
    upload(spectrum(ions={"y3": 50, "y4": 30, "y5": 20}, ms1_intensity=400))
    ratios = repo.sql("SELECT f1, f2 FROM fragments WHERE ion = 'y3'").iloc[0]
    section = Section("amounts", "The ratios f1, f2, p1 and P1")
    section.prints("f1 = 50 / 400 = {0.125} and f2 = 50 / 100 = {0.5}", *ratios)


def test_protein_groups(repo, upload):
    upload([peptide_row("r1", proteins, number) for number, proteins in enumerate(["A;B;C", "A;B;C", "A;B;D", "D"])])
    first, second = repo.sql("SELECT protein_group FROM proteins ORDER BY 1")["protein_group"]
    Section("amounts", "Protein groups").says(f"The groups with an amount are `{first}` and `{second}`")


def test_hi3(repo, upload):
    section = Section("amounts", "Hi3")
    measured = [("A", 100), ("A", 80), ("A", 60), ("B", 30), ("B", 20), ("B", 10), ("A;B", 200)]
    rows = [peptide_row("r1", protein, number, intensity) for number, (protein, intensity) in enumerate(measured)]
    upload(rows, standard=("B", 50))
    shared = repo.sql("SELECT * FROM peptides WHERE NOT is_proteotypic ORDER BY protein_group")
    proteins = repo.sql("SELECT * FROM proteins ORDER BY protein_group")
    section.prints("| share of the common peptide | {160} | {40} |", *shared["segmented_intensity"])
    section.prints("| 160 / 400 = {0.40} | 40 / 100 = {0.40} |", *shared["p1"])
    section.prints("| Hi3 | {113.3} | {30.0} |", *proteins["hi3"])
    section.prints("| P1 | {0.791} | {0.209} |", *proteins["molar_fraction"])
    section.prints("| fmol | {188.9} | {50.0} |", *proteins["amount_fmol"])


def test_profile_amounts(repo, upload):
    section = Section("amounts", "Profile amounts")
    runs = [(1000, 600, 200, 100), (2000, 1200, 400, 200), (1000, 600, 200, 100), (1000, 600, 200, 2000)]
    upload(
        [
            peptide_row(f"r{run}", "A", number, intensity)
            for run, intensities in enumerate(runs)
            for number, intensity in enumerate(intensities)
        ]
    )
    amounts = repo.sql("SELECT hi3, profile_amount FROM proteins ORDER BY run").to_numpy()
    section.prints("| 1 | 1000 | 600 | 200 | 100 | {600} | {600} |", *amounts[0])
    section.prints("| 2 | 2000 | 1200 | 400 | 200 | {1200} | {1200} |", *amounts[1])
    section.prints("| 3 | 1000 | 600 | 200 | 100 | {600} | {600} |", *amounts[2])
    section.prints("| 4 | 1000 | 600 | 200 | **2000** | **{1200}** | {600} |", *amounts[3])


def test_normalized_abundance(repo, upload):
    section = Section("amounts", "Normalized abundance")
    common = [peptide_row(run, protein, number) for run in ("r1", "r2") for number, protein in enumerate("ABC")]
    upload([*common, peptide_row("r1", "D", 3, 700)])
    table = repo.abundance("A", normalize=True, per_run=True).sort_values("run")
    section.prints("is {0.100} in the first run and {0.333} in the second", *table["molar_fraction"])
    for normalized in table["normalized"]:
        section.prints("it is {0.183} in both", normalized)


def test_stoichiometry(repo, upload):
    rows = []
    for run, intensity in enumerate([180, 200, 220]):
        rows += [peptide_row(f"r{run}", "A", 0, intensity), peptide_row(f"r{run}", "B", 1, 100)]
    upload(rows)
    row = repo.stoichiometry("A", reference="B").iloc[0]
    section = Section("amounts", "Stoichiometry")
    section.prints("so F is {1.283}", row["ratio_high"] / row["ratio"])
    section.prints("is {1.99}, with an interval from {1.55} to {2.56}", *row[["ratio", "ratio_low", "ratio_high"]])


def test_q_values_from_decoys(repo, upload):
    section = Section("fdr", "q-values from decoys")
    ranked = ["P1", "P2", "P3", "P4", "DECOY_P1", "P5", "DECOY_P9", "P6"]
    upload(
        [
            peptide_row("r1", protein, rank, q_value=rank / 1000, decoy=protein.startswith("DECOY"))
            for rank, protein in enumerate(ranked, 1)
        ]
    )
    targets = repo.sql("SELECT global_q_value, protein_q_value, is_confident FROM precursors ORDER BY q_value")
    q_value_pairs = targets[["global_q_value", "protein_q_value"]].to_numpy()
    section.prints("| P1, P2, P3, P4 | {0} | {0} |", *np.ceil(q_value_pairs[:4].max(axis=0)))
    section.prints("| P5 | 1 / 5 = {0.200} | 0 / 5 = {0.000} |", *q_value_pairs[4])
    section.prints("| P6 | 2 / 6 = {0.333} | 1 / 6 = {0.167} |", *q_value_pairs[5])
    assert targets["is_confident"].tolist() == 4 * [True] + 2 * [False]


def test_false_share(repo, upload):
    for study, first in enumerate([0, 0, 10]):
        rows = [
            peptide_row(f"r{study}", f"P{number}", number, global_q_value=0.01, protein_q_value=0.01)
            for number in range(first, first + 1000)
        ]
        upload(rows, name=f"study_{study}")
    (share,) = repo.stats()["false_share"].dropna()
    section = Section("fdr", "False proteins in several studies")
    section.prints("= {18.2} false groups, which is {1.8%}", share * 1010, share)


def test_the_list_over_many_studies(repo, upload):
    for study, numbers in enumerate([range(200), [*range(198), 200, 201]]):
        upload(
            [peptide_row(f"r{study}", f"P{number}", number, protein_q_value=0.01) for number in numbers], f"s{study}"
        )
    q_value = repo.proteins().groupby("n_runs")["pooled_q_value"].max()
    section = Section("fdr", "A list that holds 1% over many studies")
    section.prints("and {0.04} among the 198. The 198 get a q-value of {0.0002}", 198 * q_value[2], q_value[2])
    section.prints("4 / 202 = {0.02}", q_value[1])


def test_gas_phase_fractions():
    def counted(*ranges):
        windows = mz_windows([np.linspace(*limits, 50) for limits in ranges])
        intensity = np.array([700, 650])
        return intensity[in_strongest_window(np.zeros(2, int), windows, intensity)].sum()

    section = Section("amounts", "Gas-phase fractions")
    section.prints("It counts with {700}.", counted((400, 610), (590, 800)))
    section.says(f"it would count with {counted((400, 800), (400, 800)):,}.")


def test_standardized_retention_time(repo, upload):
    section = Section("retention", "Standardized retention time")
    sequences = ["LVNELTEFAK", *peptides(30)]
    upload(timed_run("first", sequences, 5, 2), name="first")
    upload(timed_run("second", sequences, 2, 1), name="second")
    methods = repo.runs().sort_values("run")["rt_method"]
    section.says("aligned by `{}`, and the second by `{}`".format(*methods))
    times = repo.sql("SELECT rt_min, rt_std FROM precursors WHERE sequence = 'LVNELTEFAK' ORDER BY run")
    section.prints("at {47.51} min in the first and at {23.26} min in the second", *times["rt_min"])
    for rt_std in times["rt_std"]:
        section.prints("41.16 × (1 - 0.21 × ln 10) = {21.26}", rt_std)


def test_a_time_from_another_run(repo, upload, tmp_path):
    upload(timed_run("first", ["LVNELTEFAK", *peptides(30)], 5, 2) + timed_run("second", peptides(30), 2, 1))
    repo.export_library(tmp_path / "library.csv", rt_run="second")
    entry = pd.read_csv(tmp_path / "library.csv").query("PeptideModifiedSequence == 'LVNELTEFAK'").iloc[0]
    Section("retention", "Times for an export").prints("and gives {23.26} min", entry["ExplicitRetentionTime"])


def test_the_window_of_an_export(repo, upload, tmp_path):
    rows = []
    for sequence, rt_min in zip(peptides(3), [10, 60, 110], strict=True):
        rows += spectrum(peptide=sequence, ions={"y3": 50, "y4": 30, "y5": 20}, rt_min=rt_min, fwhm_min=0.2)
    upload(rows)
    repo.export_library(tmp_path / "library.csv", rt_run="r1")
    entry = pd.read_csv(tmp_path / "library.csv").iloc[0]
    Section("retention", "Times for an export").prints(
        "`TimeError` is {1.0} min, and its `TimeWindow` is 2 × 1.0 + 0.4 = {2.4} min",
        *entry[["TimeError", "TimeWindow"]],
    )


def test_pooling_different_fragment_sets(repo, upload):
    usual = replicate_spectra(("y3", "y4", "y5"), 2 * [(50, 30, 20)])
    upload(usual + spectrum("other", ions={"y3": 50, "y4": 30, "y6": 45}))
    f2 = repo.ionmap("P1", fragments=4).set_index("ion")["f2_mean"]
    Section("ion_maps", "Pooling the runs").prints("{0.50} for y3 and {0.45} for y6", f2["y3"], f2["y6"])


def test_moderated_cv(repo, upload):
    section = Section("ion_maps", "Choosing fragments")
    upload(replicate_spectra(("y3", "y4", "y5"), [(500, 300, 200), (520, 300, 180), (480, 300, 220)]))
    ion_map = repo.ionmap("P1")
    assert ion_map["ion"].tolist() == ["y3", "y4", "y5"]
    measured = ion_map["f2_cv"]
    # Only the mean over the chosen fragments is reported, so each fragment's value follows from two such means.
    means = [repo.ionmap("P1", fragments=count, explain=True)["f2_cv_moderated"].item() for count in (1, 2, 3)]
    moderated = np.diff(np.multiply(means, [1, 2, 3]), prepend=0)
    expected = np.sqrt(2 * moderated**2 - measured**2)
    section.prints("| 500, 520, 480 | {4.0%} | {4.0%} | {4.0%} |", measured[0], expected[0], moderated[0])
    section.prints("| 300, 300, 300 | {0.0%} | {6.1%} | {4.3%} |", measured[1], expected[1], moderated[1])
    section.prints("| 200, 180, 220 | {10.0%} | {8.0%} | {9.1%} |", measured[2], expected[2], moderated[2])
    section.prints("the mean of the three, {5.8%}", means[2])


def test_peptide_sd(repo, upload):
    section = Section("ion_maps", "Choosing peptides")
    rows = []
    for run, unsteady in enumerate([80, 100, 125]):
        rows += [peptide_row(f"r{run}", "A", number, value) for number, value in enumerate([100, 100, unsteady])]
    upload(rows)
    peptide_sd = np.sort(repo.ionmap("A", explain=True)["peptide_sd"])
    section.prints("a peptide SD of {0.223}, and the other two have {0}", peptide_sd[2], 1000 * peptide_sd[1])
    section.prints("would be {6.7%} and {5%}", *np.hypot(0.05, 0.2 * peptide_sd[[2, 1]]))


def test_companions(repo, upload):
    n_runs = {"T": 4, "B": 4, "C": 5, "D": 3, "E": 2}
    upload(
        [
            peptide_row(f"r{run}", protein, number)
            for number, (protein, count) in enumerate(n_runs.items())
            for run in range(count)
        ]
    )
    companions = repo.ionmap("T", peptides=1, fragments=1, companions=4).dropna(subset="companion_of")
    assert companions["protein_group"].tolist() == ["B", "C", "D"]
    Section("ion_maps", "Companions").prints("B ({1.00}), C ({1.00}) and D ({0.75})", *companions["co_occurrence"])


def test_fragmentation_patterns(repo, upload):
    upload(replicate_spectra(FIVE_IONS, 5 * [FALLING] + 4 * [RISING]))
    coverage = repo.spectrum("PEPTIDEK").query("pattern > 0").groupby("pattern")["coverage"].first()
    Section("ion_maps", "Fragmentation patterns").prints("Their coverage is {56%} and {44%}", *coverage)


def test_an_interfered_fragment(repo, upload):
    upload(replicate_spectra(FIVE_IONS, 5 * [(500, 400, 300, 200, 100)] + [(500, 400, 300, 200, 400)]))
    (flag,) = repo.curate().itertuples()
    assert (flag.run, flag.ion) == ("r5", "y6")
    assert flag.reason.startswith("4.0 times as intense")
    Section("outliers", "An interfered fragment").says("flagged as 4.0 times too intense")


def test_a_wrong_retention_time(repo, upload):
    rows = [row for run in range(6) for row in timed_run(f"r{run}", ["LVNELTEFAK", *peptides(40)], 5, 2)]
    for row in rows:
        if (row["run"], row["peptide"]) == ("r5", "LVNELTEFAK"):
            row["rt_min"] += 4
    upload(rows)
    (flag,) = repo.curate().itertuples()
    assert (flag.run, flag.sequence, flag.kind) == ("r5", "LVNELTEFAK", "retention_time")
    times = repo.sql("SELECT rt_std FROM precursors WHERE sequence = 'LVNELTEFAK' ORDER BY run")["rt_std"]
    section = Section("outliers", "A wrong retention time")
    section.prints("of {21.26} in five runs, and of {23.26} in a sixth", times[0], times[5])


def test_a_spectrum_that_fits_no_pattern(repo, upload):
    upload(replicate_spectra(FIVE_IONS, 5 * [FALLING] + [RISING]))
    (flag,) = repo.curate().itertuples()
    assert (flag.run, flag.kind) == ("r5", "spectrum")
    Section("outliers", "A spectrum that fits no pattern").prints("with the pattern is {0.41}", flag.score)
    Section("ion_maps", "Fragmentation patterns").prints("4,000 / 9,800 = {0.41}", flag.score)


def test_matching_detected_ions(repo, upload, tmp_path):
    section = Section("matching", "Matching detected ions")
    upload(spectrum(ions={"y3": 500, "y4": 300, "y5": 200}))
    detections = {
        "precursor_mz": 464.7347,
        "product_mz": [391.1823, 504.2664, 605.3141],
        "rt_min": 10,
        "intensity": [400, 400, 200],
    }
    verdict = repo.match(write(tmp_path / "detections.csv", detections)).iloc[0]
    section.prints("the score is 3 × {0.973} = {2.92}", verdict["agreement"], verdict["score"])
    section.prints("(1 / 4,000) / 1 = {0.00025}", verdict["q_value"])
    section.says(f"the protein is `{verdict['status']}`")


def test_scoring_a_protein_in_raw_data():
    """No raw file gives such round scores, so this example calls the functions that `match` uses."""
    section = Section("matching", "Scoring a protein")
    score = map_scores(np.zeros(3, int), np.array([[5.0], [3.5], [1.0]]), np.array([2.0]), n_best=3).item()
    section.prints("3.0 + 1.5 + 0 = {4.5}", score)
    proteins = np.repeat([score, 0], [80, 20])
    decoy_maps = np.repeat([score, 0], [3, 997])
    section.prints("/ 80 = {0.0075}", q_from_decoy_scores(proteins, decoy_maps, weight=1.5)[0])


def test_chromatography_metrics(repo, upload):
    section = Section("quality", "Chromatography metrics")
    upload([peptide_row("r1", "A", number, rt_min=rt_min) for number, rt_min in enumerate([10, 20, 30, 40, 90])])
    run = repo.qc().iloc[0]
    section.prints("The median is {30} min and the IQR is {20} min", run["rt_median_min"], run["rt_iqr_min"])
    section.prints("20 / 80 = {0.25}", run["rt_iqr_share"])
    section.prints("3 / 20 = {0.15}", run["peptides_per_min"])


def test_limits_from_peers(repo, upload):
    section = Section("quality", "Limits")
    upload(runs_with_precursors([98, 100, 100, 102, 70]))
    run = repo.qc(metric="n_precursors").iloc[-1]
    section.prints("= {78.7} precursors", run["lower"])
    section.says(f"so its status is `{run['status']}`")


def test_drift(repo, upload):
    upload(runs_with_precursors(5 * [100] + 5 * [88]))
    repo.add_guide_set("r0", "r1", "r2", "r3", "r4")
    later = repo.qc(metric="n_precursors").iloc[5:]
    Section("quality", "Drift").prints("S grows to {1.10}, {2.20}, {3.29}, {4.39} and {5.49}", *later["cusum_down"])
    assert later["status"].tolist() == 4 * ["pass"] + ["warn"]


def test_peak_annotation(tmp_path):
    section = Section("annotation", "Peak annotation")
    peaks = {"mz": [147.1128, 227.1026, 373.1718, 391.1823, 450.0], "intensity": [200, 300, 100, 300, 100]}
    table = ionrepo.Repository.annotate("PEPTIDEK/2", write(tmp_path / "peaks.txt", peaks))
    assert len(table) == 5
    for peak in table.itertuples():
        name = "none" if pd.isna(peak.ion) else f"`{peak.ion}`"
        section.says(f"| {peak.mz:.4f} | {peak.intensity:.0f} | {name} |")
    first = table.iloc[0]
    section.prints("is {90%}, and `by_share` is {80%}", first["explained_share"], first["by_share"])
    section.prints("the rate is {0.8%}", first["false_annotation_rate"])


def test_the_cosine_of_a_prediction():
    """No model predicts such round intensities, so this example calls the function that `predict` uses."""
    section = Section("prediction", "Confidence")
    predicted = np.array([60, 80, 50]) / np.linalg.norm([60, 80, 50])
    measured = np.array([80, 60, 0]) / 100
    in_dda = Example(peptide=None, charge=2, ladder=measured)
    in_dia = Example(peptide=None, charge=2, ladder=measured, is_reported=measured > 0)
    section.prints("(111.8 × 100) = {0.86}", cosine(predicted, in_dda))
    section.prints("(100 × 100) = {0.96}", cosine(predicted, in_dia))


def test_search_scores_and_q_values(repo, tmp_path):
    sequences = ["GLAVFLGK", "AFGVLLAAK", "VGAFFLVGAK", "LAAGFVVFGLK"]
    spectra = []
    for sequence in sequences:
        peaks = [(mass.fast_mass(sequence[-length:], ion_type="y", charge=1), 100) for length in range(2, 7)]
        spectra.append((mass.fast_mass(sequence, charge=2), 2, peaks))
    fasta = tmp_path / "proteins.fasta"
    fasta.write_text("".join(f">P{number}\n{sequence}\n" for number, sequence in enumerate(sequences)))
    matches = repo.search(write_mgf(tmp_path / "run.mgf", spectra), fasta=fasta, predict=False, max_q=1)
    assert matches["sequence"].tolist() == sequences
    scores = Section("search", "The scores")
    scores.prints("the score is {58.6}", matches["andromeda_score"][0])
    scores.prints("is {1.37} in a million", 1e6 * stats.binom.sf(4, 20, 0.01))
    scores.prints("1 + 5 + 0 = {6.0}", matches["demix_score"][0])
    Section("search", "Decoys and q-values").prints("(0 + 1) / 4 = {0.25}", matches["q_value"].max())
