"""The Quality page, a run's page, and their routes."""

import re

from ionrepo.schema.connection.session import ASSISTED_SOFTWARE
from support.drift import drifting
from support.pages import table
from support.staff import notices
from support.tables import MOUSE, study, write
from support.web import client_of


def test_variation_and_what_was_not_judged(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", study(runs=["r1", "r2"])), **MOUSE)
    with client_of(repo, tmp_path) as client:
        rows = client.get("/api/v1/stats?variation=true&map_ions_only=true").json()
        assert rows[0]["median_cv"] == repo.stats(variation=True)["median_cv"][0] > 0
        assert "Distinct fragment ions" in client.get("/api/v1/stats?variation=true&format=svg").text
        assert "not exported" in {row["note"] for row in client.get("/api/v1/stats").json()}
        assert all("not judged" in client.get(page).text for page in ("/qc", "/runs/r1"))
        for query in ("run=r1", "trend=true"):
            assert client.get(f"/api/v1/qc?format=svg&{query}").status_code == 200


def test_attention_comes_first_and_leads_to_its_chart(demo_client):
    text = demo_client.get("/qc").text
    assert text.index("Needs attention") < text.index("mouse_liver_4") < text.index("Control charts")
    assert "metric=n_precursors" in re.search(r'<a href="([^"]*)" aria-current="true"', text)[1]
    of_rats = demo_client.get("/qc?organism=rat&series=gone&metric=none").text
    assert "mouse_liver_4" not in of_rats.partition("<section")[2]
    assert 'href="/manage?run=mouse_liver_4"' in demo_client.get("/runs/mouse_liver_4").text


def test_an_assisted_run_says_so(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", study(runs=["r1", "r2"])), **MOUSE)
    repo._db.execute("UPDATE run SET software = %s WHERE name = 'r2'", [ASSISTED_SOFTWARE])
    with client_of(repo, tmp_path) as client:
        assert ["run is assisted" in client.get(f"/runs/{run}").text for run in ("r1", "r2")] == [False, True]


def test_guide_sets_and_notes_by_route_and_by_form(repo, tmp_path):
    drifting(repo, tmp_path)
    for role in ("viewer", "uploader"):
        repo.add_user(role, "correct horse", role=role)
    viewer, uploader = ({"Authorization": f"Bearer {repo.add_token(role)}"} for role in ("viewer", "uploader"))
    with client_of(repo, tmp_path) as client:
        for route, body in {"guide-sets": {"end": "2024-03-06"}, "notes": {"note": "<b>new</b> column"}}.items():
            assert client.post(f"/api/v1/qc/{route}", json=body, headers=viewer).status_code == 403
            added = client.post(f"/api/v1/qc/{route}", json=body, headers=uploader)
            assert (added.status_code, added.json()[0]["added_by"]) == (201, "uploader")
            assert client.get(f"/api/v1/qc/{route}", headers=viewer).json() == added.json()
        text = client.get("/qc", headers=viewer).text
        assert all(words in text for words in ("drifted up", "Set 1", "&lt;b&gt;new"))
        assert 'name="action"' not in text
        assert "guide set 1" in client.get("/runs/r1", headers=viewer).text
        client.headers.update(uploader)
        refused = client.post("/qc", data={"action": "add_note", "note": "keep me", "day": "tomorrow"})
        assert (refused.status_code, 'value="keep me"' in refused.text) == (400, True)
        assert "Removed note 1" in notices(client, client.post("/qc", data={"action": "remove_note", "number": 1}))
        assert [client.delete("/api/v1/qc/guide-sets/1").status_code for _ in range(2)] == [200, 404]
        assert client.delete("/api/v1/qc/notes/1").status_code == 404


def test_a_pass_on_few_metrics_says_so_and_is_not_green(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", study(runs=["r1"])), **MOUSE)
    verdict = repo.qc().iloc[0]
    judged = f"{verdict['n_judged']} of {verdict['n_metrics']} judged"
    assert 2 * verdict["n_judged"] < verdict["n_metrics"]
    with client_of(repo, tmp_path) as client:
        runs, quality, run = (client.get(address) for address in ("/runs?runs_filter=judged", "/qc", "/runs/r1"))
    assert table(runs, "runs")["quality"] == table(quality, "verdicts")["status"] == [f"pass {judged}"]
    assert judged in run.text
    for page in (runs, quality, run):
        assert 'class="status barely-judged"' in page.text
    assert 'class="status pass"' not in runs.text
