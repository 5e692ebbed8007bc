"""Correcting, removing, flags and reference data, in this process."""

import io

import pandas as pd
import pytest

from ionrepo.schema.runtime.errors import ForbiddenError
from support.staff import acting, notices, staff
from support.tables import MOUSE, study, write
from support.web import client_of, finished

UPLOADERS_RUNS = ["u1", "u2", "u3"]
OTHERS_RUNS = ["o1", "o2", "o3"]
REFUSED = {None: 401, "viewer": 403, "other": 403}


@pytest.fixture
def laboratory(repo, tmp_path):
    """Two uploaders' runs, with one interfered fragment in u1 and one in o1. Yields a client and the headers."""
    tokens = staff(repo)
    rows = study(runs=UPLOADERS_RUNS + OTHERS_RUNS, n_proteins=2)
    for run, nth in (("u1", 0), ("o1", 5)):
        rows.loc[rows.index[rows["run"] == run][nth], "intensity"] *= 40
    for name, runs in (("uploader", UPLOADERS_RUNS), ("other", OTHERS_RUNS)):
        with acting(repo, name):
            repo.upload(write(tmp_path / f"{name}.tsv", rows[rows["run"].isin(runs)]), **MOUSE, jobs=1)
    with client_of(repo, tmp_path) as client:
        yield client, tokens


def column(repo, name):
    return repo.runs().set_index("run")[name].dropna().to_dict()


def test_only_the_owner_or_an_admin_corrects_and_removes(repo, laboratory):
    client, tokens = laboratory
    sheet = {"samples": ("s.csv", b"run,condition\nu1,fed\n")}
    for who, status in REFUSED.items():
        client.headers.pop("Authorization", None)
        client.headers.update(tokens[who])
        refusals = [
            client.post("/api/v1/manage/edit", json={"runs": ["o1", "u1"], "condition": "x"}),
            client.post("/api/v1/manage/edit", json={"runs": ["*"], "condition": "x"}),
            client.post("/manage/edit", data={"run": "u1", "condition": "x"}),
            *(client.post(f"{start}/manage/sheet", files=sheet) for start in ("", "/api/v1")),
            client.get("/api/v1/manage/remove?experiment=uploader"),
            client.post("/api/v1/manage/remove", json={"runs": ["o1", "u1"]}),
            client.post("/manage/removal", data={"whole_experiment": "uploader"}),
            client.post("/manage/remove", data={"run": "u1"}),
        ]
        assert {refusal.status_code for refusal in refusals} == {status}, who
    assert (len(repo.runs()), column(repo, "condition")) == (6, {})

    client.headers.update(tokens["uploader"])
    page = client.get("/manage?run=u2&run=o1").text
    assert 'aria-label="u2" checked' in page
    assert 'value="o1"' not in page
    assert "may change named o1" in page
    done = client.post(
        "/manage/edit", data={"run": ["u1", "u2"], "tissue": "BTO:0000142", "attribute": "a", "value": "7"}
    )
    assert (
        notices(client, done)
        == "Changed 2 runs (u1, u2) to tissue: brain; a: 7. Study uploader: 3 samples, no conditions."
    )
    blank = pd.read_csv(io.BytesIO(client.get("/api/v1/manage/sheet").content))
    filled = blank.assign(**{"condition": ["fed", None, "fasted"], "acquisition date": "2024-03-25"})
    applied = client.post("/manage/sheet", files={"samples": ("s.csv", filled.to_csv(index=False))})
    assert notices(client, applied).startswith("Changed 1 run (u1) to ")
    assert column(repo, "condition") == {"u1": "fed", "u3": "fasted"}
    assert column(repo, "tissue") == dict.fromkeys(UPLOADERS_RUNS + OTHERS_RUNS, "liver") | {
        "u1": "brain",
        "u2": "brain",
    }
    assert list(column(repo, "acquired_at")) == UPLOADERS_RUNS

    client.headers.update(tokens["admin"])
    changed = client.post("/api/v1/manage/edit", json={"runs": ["u1", "o1"], "clear": ["condition", "a"]}).json()
    assert [(run["run"], run["condition"], run["attributes"]) for run in changed["runs"]] == [
        ("o1", None, {}),
        ("u1", None, {}),
    ]
    gone = client.post("/api/v1/manage/remove", json={"experiment": "other"}).json()
    assert [run["run"] for run in gone["runs"]] == OTHERS_RUNS

    client.headers.update(tokens["uploader"])
    question = client.post("/manage/removal", data={"whole_experiment": "uploader"}).text
    assert "This removes 3 runs with 30 precursors and 150 fragments" in question
    assert len(repo.runs()) == 3
    assert (
        notices(client, client.post("/manage/remove", data={"run": UPLOADERS_RUNS})) == "Removed 3 runs (u1, u2, u3)."
    )
    assert repo.runs().empty


def test_a_refused_correction_says_why_and_keeps_the_form(repo, laboratory):
    client, tokens = laboratory
    client.headers.update(tokens["admin"])
    page = client.post("/manage/edit", data={"run": "u2", "tissue": "livr", "sample": "s9"}, follow_redirects=True).text
    assert all(part in page for part in ("Did you mean", 'value="livr"', 'value="s9"', 'aria-label="u2" checked'))
    for address, form, reason in [
        ("edit", {"tissue": "brain"}, "Choose the runs"),
        ("edit", {"run": "u1"}, "what is to change"),
        ("edit", {"run": "u1", "sample": "a", "clear": "sample"}, "not both"),
        ("edit", {"run": "u1", "attribute": "a"}, "both its name and its value"),
        ("removal", {}, "Choose the runs"),
        ("remove", {"run": ["u1", "gone"]}, "There is no run 'gone'"),
    ]:
        assert reason in notices(client, client.post(f"/manage/{address}", data=form))
    said = notices(
        client, client.post("/manage/sheet", files={"samples": ("s.csv", "run,tissue\nu1,brain\nu2,livr\n")})
    )
    assert said.startswith("s.csv, row 3")
    assert "Or give" not in said
    for body in ({"runs": [], "tissue": "brain"}, {"runs": ["u1"], "tisue": "brain"}, {"runs": ["u1"], "sample": "\0"}):
        assert client.post("/api/v1/manage/edit", json=body).status_code in (400, 422)
    assert client.post("/api/v1/manage/remove", json={}).status_code == 400
    assert list(column(repo, "tissue").values()) == ["liver"] * 6


def test_flags_are_found_and_undone_only_in_ones_own_runs(repo, laboratory):
    client, tokens = laboratory
    job = finished(
        client, client.post("/api/v1/manage/curate", json={}, headers=tokens["uploader"]), headers=tokens["uploader"]
    )
    assert (job["n_flags"], repo.flags()["run"].tolist()) == (1, ["u1"])
    assert "1 flag is in force" in client.get(f"/manage/jobs/{job['id']}", headers=tokens["uploader"]).text
    assert client.get(job["url"], headers=tokens["other"]).status_code == 404
    repo.curate(jobs=1)
    ids = {flag["run"]: flag["flag_id"] for flag in client.get("/api/v1/flags", headers=tokens["viewer"]).json()}
    for who, status in REFUSED.items():
        for address, body in [
            ("flags", {"flags": list(ids.values()), "active": False}),
            ("flags", {"runs": ["u1"], "active": False}),
            ("curate", {"runs": ["u1"]}),
        ]:
            assert client.post(f"/api/v1/manage/{address}", json=body, headers=tokens[who]).status_code == status
    assert repo.flags()["is_active"].all()

    client.headers.update(tokens["uploader"])
    overview = client.get("/manage/flags").text
    assert "run=u1" in overview
    assert "run=o1" not in overview
    assert "Choose the flags" in notices(client, client.post("/manage/flags", data={"run": "u1", "action": "undo"}))
    undone = client.post("/manage/flags", data={"run": "u1", "flag": ids["u1"], "action": "undo"})
    assert notices(client, undone) == "Undone, so that their values count again: 1 flag."
    assert repo.flags()["is_active"].tolist() == [True, False]
    client.headers.update(tokens["admin"])
    client.post("/manage/flags", data={"run": "u1", "action": "redo all"})
    client.post("/api/v1/manage/flags", json={"flags": [ids["o1"]], "active": False})
    assert repo.flags()["is_active"].tolist() == [False, True]


def test_the_python_interface_holds_an_account_to_its_role(repo, tmp_path):
    staff(repo)
    file = write(tmp_path / "a.tsv", study(n_proteins=1))
    repo.upload(file, **MOUSE, jobs=1)
    calls = [
        repo.refresh,
        repo.users,
        lambda: repo.reference_load(file),
        lambda: repo.remove_library("a"),
        lambda: repo.upload(file, library=True),
        lambda: repo.edit("r1", sample="a"),
        lambda: repo.remove("r1"),
        lambda: repo.curate(run="r1", jobs=1),
        lambda: repo.set_flags(None, active=False, tissue="liver"),
        lambda: repo.add_user("x", "long enough"),
        lambda: repo.remove_user("other"),
        lambda: repo.tokens("other"),
        lambda: repo.add_token("admin"),
        lambda: repo.revoke_token("admin"),
        lambda: repo.edit_user("admin", password="long enough"),
        lambda: repo.edit_user("uploader", role="admin"),
    ]
    for who in ("viewer", "uploader"):
        for call in calls:
            with acting(repo, who), pytest.raises(ForbiddenError):
                call()


@pytest.mark.slow
def test_a_refresh_by_a_large_fasta_and_loading_reference_data(repo, tmp_path):
    rows = study(n_proteins=2)
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE, jobs=1)
    fasta = f">ALL\n{''.join(rows['peptide'].unique())}\n>LONG\n{'GAS' * 400_000}\n"
    with client_of(repo, tmp_path) as client:
        assert "Choose the FASTA" in notices(client, client.post("/manage/refresh", data={"experiment": "a"}))
        job = finished(client, client.post("/api/v1/manage/refresh", files={"fasta": ("one.fasta", fasta)}))
        assert [run["n_proteins"] for run in job["runs"]] == [1, 1, 1]
        assert "times of 3 runs were derived again" in client.get(f"/manage/jobs/{job['id']}").text
        sent = {"files": {"files": ("crap.fasta", ">ALL\nAAAK\n")}, "data": {"contaminants": "on"}}
        job = finished(client, client.post("/api/v1/reference", **sent))
        assert "crap.fasta" in client.get(f"/manage/jobs/{job['id']}").text
        assert repo.sql("SELECT accession FROM protein_entries WHERE is_contaminant")["accession"].tolist() == ["ALL"]
        assert [loaded["file"] for loaded in client.get("/api/v1/reference").json()] == ["one.fasta", "crap.fasta"]
        assert client.get("/api/v1/uploads").json() == []


def test_a_confirmation_tells_only_what_changed(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", study(n_proteins=1)), **MOUSE, jobs=1)
    with client_of(repo, tmp_path) as client:

        def correct(runs, **typed):
            return notices(client, client.post("/manage/edit", data={"run": runs, **typed}))

        assert (
            correct("r1", attribute="condition", value="fed")
            == "Changed 1 run (r1) to condition: fed. Study a: 1 condition, 1 sample, 2 samples without a condition."
        )
        assert "2024-01-05" in correct("r1", attribute="date", value="2024-01-05")
        assert correct(["r1", "r2"], condition="fed", tissue="liver") == (
            "Changed 1 run (r2) to condition: fed. Nothing changed in 1 run (r1). Study a: 1 condition, 2 samples, 1 sample without a condition."
        )
    first_run = repo.runs().iloc[0]
    assert (first_run["condition"], f"{first_run['acquired_at']:%F}", first_run["attributes"]) == (
        "fed",
        "2024-01-05",
        {},
    )
