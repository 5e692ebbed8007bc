import io
import zipfile

import httpx
import pandas as pd
import psutil
import psycopg
import pytest

from ionrepo.schema.connection.session import WRITE_LOCK
from support.tables import MOUSE, study, write
from support.web import client_of, finished, serving, wait_for


def test_answers_are_the_python_interfaces(demo, tmp_path):
    repo, _ = demo
    with client_of(repo, tmp_path) as client:
        asked = "/api/v1/ionmap?protein=Pdha1&organism=rat&tissue=liver&tissue=heart&instrument="
        expected = repo.ionmap("Pdha1", organism="rat", tissue=["liver", "heart"])
        assert pd.DataFrame(client.get(asked).json())["f2_mean"].tolist() == expected["f2_mean"].tolist()
        assert (
            pd.read_csv(io.BytesIO(client.get(f"{asked}&format=csv").content))["ion"].tolist()
            == expected["ion"].tolist()
        )
        whole = client.get("/api/v1/proteins/Pdha1?organism=rat").json()
        assert [row["amount_fmol"] for row in whole["abundance"]] == repo.abundance("Pdha1", organism="rat")[
            "amount_fmol"
        ].tolist()
        first = client.get("/api/v1/runs?limit=10")
        assert (
            first.headers["x-total-count"],
            len(client.get("/api/v1/runs" + first.links["next"]["url"]).json()),
        ) == ("19", 9)
        assert client.get("/api/v1/runs?limit=10001").status_code == 422
        refusal = client.get("/api/v1/ionmap?protein=Pdhb1")
        assert (refusal.status_code, "Did you mean" in refusal.json()["error"]) == (404, True)
        kinds = {
            text: {hit["kind"] for hit in client.get(f"/api/v1/find?q={text}").json()}
            for text in ("tpm", "pyruvate", "rat_liver", expected["sequence"][0], "%25")
        }
        assert list(kinds.values()) == [{"protein"}, {"complex"}, {"run"}, {"peptide"}, set()]
        assert "files" in str(client.get("/api/v1/openapi.json").json()["paths"]["/api/v1/uploads"]["post"])


def test_uploads_their_limits_and_their_errors(repo, tmp_path):
    content, archive = write(tmp_path / "a.tsv", study()).read_bytes(), io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        packed.writestr("a.tsv", content)
    with client_of(repo, tmp_path, max_upload_mb=1) as client:

        def send(*files, **fields):
            return client.post("/api/v1/uploads", files=list(files), data=fields)

        sheet = ("samples", ("s.csv", b"run,organism,tissue\nr1,mouse,liver\nr2,mouse,brain\nr3,rat,heart\n"))
        job = finished(client, send(("files", ("../../x.zip", archive.getvalue())), sheet))
        assert (job["files"], [run["status"] for run in job["runs"]]) == (["x.zip"], ["loaded"] * 3)
        assert repo.runs()["tissue"].tolist() == ["liver", "brain", "heart"]
        error = finished(client, send(("files", ("b.tsv", content.replace(b"\ty4\t", b"\ty4\t-", 1))), **MOUSE))[
            "error"
        ]
        assert error.startswith("b.tsv, row 3")
        assert "tissue" in send(("files", ("a.tsv", content)), tisue="liver").json()["error"]
        assert send(("files", ("a.tsv", b"x" * 1_000_001))).status_code == 413
        unmeasured = iter(
            [b'--x\r\nContent-Disposition: form-data; name="files"; filename="a"\r\n\r\n', b"x" * 1_000_001]
        )
        assert (
            client.post(
                "/api/v1/uploads", content=unmeasured, headers={"Content-Type": "multipart/form-data; boundary=x"}
            ).status_code
            == 413
        )
        wait_for(lambda: not list((tmp_path / "uploads").iterdir()))


@pytest.mark.slow
def test_an_upload_survives_a_killed_server(repo, tmp_path):
    files = {"files": ("a.tsv", write(tmp_path / "a.tsv", study()).read_bytes())}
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
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'ionrepo' AND datname = current_database()"
        )
        assert wait_for(lambda: client.get("/health").json() == {"status": "ok"})
        assert wait_for(lambda: client.get("/api/v1/runs").status_code == 200)


@pytest.mark.parametrize("command", [("serve",), ("user", "list"), ("db", "backup", "x.zip")])
def test_a_password_in_the_url_is_never_shown(repo, command):
    from support import command as cli

    wrong = "postgresql://ionrepo:s3cr%40t-word@" + repo.url.partition("@")[2]
    assert "s3cr" not in cli.run(*command, "--db", wrong, status=1).stderr
