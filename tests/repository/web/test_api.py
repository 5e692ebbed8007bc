"""The JSON API's answers, its uploads, and what it does when the database or the server fails."""

import io
import zipfile

import httpx
import pandas as pd
import psutil
import psycopg
import pytest

from ionrepo.schema.connection.session import WRITE_LOCK
from support import command as cli
from support.tables import MOUSE, study
from support.web import client_of, finished, serving, wait_for

TABLE = study().to_csv(index=False, sep="\t").encode()


def send(client, *files, **fields):
    return client.post("/api/v1/uploads", files=list(files), data=fields)


def test_answers_are_the_python_interfaces(demo, demo_client):
    repo, _ = demo
    asked = "/api/v1/ionmap?protein=Pdha1&organism=rat&tissue=liver&tissue=heart&instrument="
    expected = repo.ionmap("Pdha1", organism="rat", tissue=["liver", "heart"])
    as_json = pd.DataFrame(demo_client.get(asked).json())
    as_csv = pd.read_csv(io.BytesIO(demo_client.get(f"{asked}&format=csv").content))
    assert as_json["f2_mean"].tolist() == expected["f2_mean"].tolist()
    assert as_csv["ion"].tolist() == expected["ion"].tolist()

    overview = demo_client.get("/api/v1/proteins/Pdha1?organism=rat").json()
    amounts = repo.abundance("Pdha1", organism="rat")["amount_fmol"].tolist()
    assert [row["amount_fmol"] for row in overview["abundance"]] == amounts


def test_json_is_paged(demo_client):
    first_page = demo_client.get("/api/v1/runs?limit=10")
    second_page = demo_client.get("/api/v1/runs" + first_page.links["next"]["url"])
    assert first_page.headers["x-total-count"] == "19"
    assert len(second_page.json()) == 9
    assert demo_client.get("/api/v1/runs?limit=10001").status_code == 422


def test_an_unknown_name_is_refused_with_a_suggestion(demo_client):
    refusal = demo_client.get("/api/v1/ionmap?protein=Pdhb1")
    assert refusal.status_code == 404
    assert "Did you mean" in refusal.json()["error"]


def test_find_tells_the_kind_of_each_hit(demo, demo_client):
    peptide = demo[0].ionmap("Pdha1", organism="rat")["sequence"][0]
    kinds_of_text = {
        "tpm": {"protein"},
        "pyruvate": {"complex"},
        "rat_liver": {"run"},
        peptide: {"peptide"},
        "%": set(),
    }
    for text, kinds in kinds_of_text.items():
        assert {hit["kind"] for hit in demo_client.get("/api/v1/find", params={"q": text}).json()} == kinds, text


def test_openapi_describes_an_uploads_files(demo_client):
    assert "files" in str(demo_client.get("/api/v1/openapi.json").json()["paths"]["/api/v1/uploads"]["post"])


def test_an_upload_of_a_zip_with_a_sheet(repo, tmp_path):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        packed.writestr("a.tsv", TABLE)
    sheet = b"run,organism,tissue\nr1,mouse,liver\nr2,mouse,brain\nr3,rat,heart\n"
    with client_of(repo, tmp_path) as client:
        job = finished(
            client, send(client, ("files", ("../../x.zip", archive.getvalue())), ("samples", ("s.csv", sheet)))
        )
        wait_for(lambda: not list((tmp_path / "uploads").iterdir()))
    assert job["files"] == ["x.zip"]
    assert [run["status"] for run in job["runs"]] == ["loaded"] * 3
    assert repo.runs()["tissue"].tolist() == ["liver", "brain", "heart"]


def test_a_refused_upload_says_why_and_leaves_no_file(repo, tmp_path):
    negative_intensity = TABLE.replace(b"\ty4\t", b"\ty4\t-", 1)
    too_large = b"x" * 1_000_001
    with client_of(repo, tmp_path, max_upload_mb=1) as client:
        job = finished(client, send(client, ("files", ("b.tsv", negative_intensity)), **MOUSE))
        assert job["error"].startswith("b.tsv, row 3")
        assert "tissue" in send(client, ("files", ("a.tsv", TABLE)), tisue="liver").json()["error"]
        assert send(client, ("files", ("a.tsv", too_large))).status_code == 413

        of_unstated_length = iter(
            [b'--x\r\nContent-Disposition: form-data; name="files"; filename="a"\r\n\r\n', too_large]
        )
        as_form = {"Content-Type": "multipart/form-data; boundary=x"}
        assert client.post("/api/v1/uploads", content=of_unstated_length, headers=as_form).status_code == 413
        wait_for(lambda: not list((tmp_path / "uploads").iterdir()))


@pytest.mark.slow
def test_an_upload_survives_a_killed_server(repo, tmp_path):
    files = {"files": ("a.tsv", TABLE)}
    with psycopg.connect(repo.url) as blocker, serving(repo.url, tmp_path) as (address, server):
        blocker.execute("SELECT pg_advisory_lock(%s)", [WRITE_LOCK])
        accepted = httpx.post(f"{address}/api/v1/uploads", files=files, data=MOUSE, timeout=30)
        wait_for(lambda: httpx.get(address + accepted.json()["url"]).json()["progress"])
        for process in [psutil.Process(server.pid), *psutil.Process(server.pid).children()]:
            process.kill()
    assert repo.runs().empty
    with client_of(repo, tmp_path) as client:
        assert "interrupted" in finished(client, accepted)["warnings"][0]
    assert len(repo.runs()) == 3


def test_a_slow_query_is_stopped_and_a_lost_connection_mends(repo, tmp_path):
    with client_of(repo, tmp_path, query_seconds=1) as client, psycopg.connect(repo.url) as blocker:
        blocker.execute("LOCK ionrepo_store.run")
        assert "took too long" in client.get("/api/v1/runs").json()["error"]
        blocker.rollback()
        blocker.execute(
            """SELECT pg_terminate_backend(pid) FROM pg_stat_activity
               WHERE application_name = 'ionrepo' AND datname = current_database()"""
        )
        assert wait_for(lambda: client.get("/health").json() == {"status": "ok"})
        assert wait_for(lambda: client.get("/api/v1/runs").status_code == 200)


@pytest.mark.parametrize("command", [("serve",), ("user", "list"), ("db", "backup", "x.zip")])
def test_a_password_in_the_url_is_never_shown(repo, command):
    wrong = "postgresql://ionrepo:s3cr%40t-word@" + repo.url.partition("@")[2]
    assert "s3cr" not in cli.run(*command, "--db", wrong, status=1).stderr
