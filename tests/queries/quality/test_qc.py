"""A run's metrics and verdict, and their mzQC file."""

import json
import re

import jsonschema
import numpy as np
import pandas as pd
import pytest

from support import command as cli
from support.shared import real
from support.tables import MOUSE, spectrum, study, write


def test_only_the_demos_bad_run_is_flagged(demo):
    repo, truth = demo
    table = repo.qc().set_index("run")
    assert table["status"].to_dict() == {run.name: "fail" if run.is_bad else "pass" for run in truth.runs}
    assert all(
        words in table.loc["mouse_liver_4", "reasons"]
        for words in ("peak width", "mass error", "precursors", "agreement")
    )
    pd.testing.assert_frame_equal(repo.qc("mouse_liver_4").set_index("run"), table.loc[["mouse_liver_4"]])
    cli.run("qc", "--strict", "--organism", "rat", "--db", repo.url)
    assert "peak width" in cli.run("qc", "--strict", "--format", "csv", "--db", repo.url, status=1).stderr


def test_charges_cleavages_and_contaminants(repo, tmp_path):
    peptides = [("P1", "AAAK", 2, 30), ("P1", "AKPAK", 2, 30), ("P1", "AKAAR", 3, 30), ("CON__P2", "AKARAK", 5, 70)]
    rows = [
        row
        for owner, peptide, charge, level in peptides
        for row in spectrum("r", owner, peptide, charge, {"y2": level})
    ]
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    run = repo.qc().iloc[0]
    assert (run.charge_2_share, run.charge_4_share) == (0.5, 0.25)
    assert (run.missed_cleavage_share, run.missed_cleavage_2_share) == (0.5, 0.25)
    assert (run.contaminant_share, run.status) == (pytest.approx(0.7), "fail")
    assert run.reasons == "contaminant share: 70.0%, beyond the limit of 60.0%"


def test_agreement_is_with_the_mean_of_the_other_runs(repo, tmp_path):
    rows = study(runs=["r1", "r2", "r3"], shared=False)
    is_last = rows["run"] == "r3"
    rows.loc[is_last, "intensity"] = np.random.default_rng(0).permutation(rows["intensity"][is_last])
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)

    def expected(values):
        """Return the median, over the first level of the index, of r3's cosine with the mean of r1 and r2."""
        units = values / np.sqrt((values**2).groupby(level=0).transform("sum"))
        others = units[["r1", "r2"]].mean(axis=1)
        return ((units["r3"] * others).groupby(level=0).sum() / np.sqrt((others**2).groupby(level=0).sum())).median()

    table = repo.qc()
    assert table["spectrum_agreement"].idxmin() == 2
    assert table["spectrum_agreement"][2] == pytest.approx(
        expected(rows.pivot_table("intensity", ["peptide", "ion"], "run"))
    )
    assert table["p1_agreement"][2] == pytest.approx(
        expected(rows.pivot_table("intensity", ["protein", "peptide"], "run", "sum"))
    )


def test_limits_come_from_the_other_runs(demo):
    trend = demo[0].qc(trend=True).query("metric == 'mass_error_median_ppm'")
    bad = trend.iloc[-1]
    peers = trend[trend["run"].str.startswith("mouse") & (trend["run"] != bad.run)]  # those of its study
    assert (bad.run, bad.status) == ("mouse_liver_4", "fail")
    assert (bad.centre, bad.upper) == pytest.approx((peers["value"].median(), bad.centre + 3))


def test_mzqc_is_valid_and_uses_the_vocabularys_own_names(demo, tmp_path):
    table = demo[0].qc(output=tmp_path / "x.mzQC")
    text = (tmp_path / "x.mzQC").read_text()
    schema = json.loads(real("reference/mzqc/mzqc_schema.json").read_text())
    jsonschema.validate(json.loads(text), schema, format_checker=jsonschema.FormatChecker())
    names = dict(re.findall(r"^id: (\S+)\nname: (.*)", real("reference/ontology/psi-ms.obo").read_text(), re.MULTILINE))
    used = set(re.findall(r'"accession": "(MS:\d+)",\s+"name": "(.*?)"', text))
    assert len(used) > 10
    assert used <= set(names.items())
    first_run = json.loads(text)["mzQC"]["runQualities"][0]
    values = {metric["accession"]: metric["value"] for metric in first_run["qualityMetrics"]}
    assert values["MS:4000153"] == pytest.approx(60 * table["rt_iqr_min"][0])
