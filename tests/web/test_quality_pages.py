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
        assert all(client.get(f"/api/v1/qc?format=svg&{own}").status_code == 200 for own in ("run=r1", "trend=true"))
