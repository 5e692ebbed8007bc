"""Who may use which route, and signing in."""

import re

import psycopg
import pytest
from fastapi.routing import iter_route_contexts

import ionrepo
from support import command as cli
from support.staff import PASSWORD, staff
from support.tables import MOUSE, study, write
from support.web import client_of, finished

ROLES = [None, "viewer", "uploader", "admin"]
# The first rule that fits a route says whom it needs. A "viewer" here has an account; None is anyone.
NEEDS = {
    r"\w+ /(login|logout|health)": None,
    r"\w+ /(accounts|manage/refresh)\b.*|(POST|DELETE) /reference\b.*": "admin",
    r"\w+ /(account|match)\b.*": "viewer",
    r"\w+ /(uploads?|remove|manage)\b.*|(POST|DELETE) /(qc|comparisons)\b.*|(DELETE|PUT|PATCH) .*": "uploader",
}


@pytest.fixture
def tokens(repo):
    return staff(repo)


def role_needed(method, path, anonymous):
    route = f"{method} {path.removeprefix('/api/v1')}"
    return next((role for rule, role in NEEDS.items() if re.fullmatch(rule, route)), None if anonymous else "viewer")


@pytest.mark.parametrize("anonymous", [False, True])
def test_every_route_against_every_role(repo, tokens, tmp_path, anonymous):
    with client_of(repo, tmp_path, anonymous=anonymous) as client:
        routes = [
            (method, route.path) for route in iter_route_contexts(client.app.routes) for method in route.methods or ()
        ]
        assert set(client.app.openapi()["paths"]) < {path.replace(":path", "") for _, path in routes}
        assert ("POST", "/manage/flags") in routes
        for method, path in routes:
            needed = role_needed(method, path, anonymous)
            address = re.sub(r"\{.*?\}", "999", path)
            form = None if method == "GET" else {"unknown": "field"}  # so that no job is started
            for role in ROLES:
                response = client.request(method, address, data=form, headers=tokens[role])
                is_sent_to_login = response.headers.get("location", "").startswith("/login")
                is_refused = is_sent_to_login or (response.status_code in (401, 403) and path != "/login")
                may_only_explain = anonymous and role is None and (method, path) == ("GET", "/match")
                assert may_only_explain or is_refused == (ROLES.index(role) < ROLES.index(needed)), (method, path, role)
                assert response.status_code < 500
            if method != "GET":
                from_elsewhere = tokens["admin"] | {"Origin": "http://elsewhere.example"}
                assert client.request(method, address, headers=from_elsewhere).status_code == 403


def test_only_the_uploader_or_an_admin_removes_or_replaces(repo, tokens, tmp_path):
    def send(who, seed, **fields):
        content = write(tmp_path / "a.tsv", study(seed)).read_bytes()
        response = client.post(
            "/api/v1/uploads", files={"files": ("a.tsv", content)}, data=MOUSE | fields, headers=tokens[who]
        )
        return finished(client, response, headers=tokens[who])

    with client_of(repo, tmp_path) as client:
        job = send("uploader", 0)
        assert repo.runs()["uploaded_by"].tolist() == ["uploader"] * 3
        assert client.get(job["url"], headers=tokens["other"]).status_code == 404
        assert "uploaded by uploader" in send("other", 1, replace="true")["error"]
        for who, run, status in [("other", "r1", 403), ("uploader", "r1", 204), ("admin", "r2", 204)]:
            assert client.delete(f"/api/v1/runs/{run}", headers=tokens[who]).status_code == status
    assert repo.runs()["run"].tolist() == ["r3"]


def test_signing_in_out_and_being_throttled(repo, tokens, tmp_path):
    def sign_in(name, password, **more):
        return client.post("/login", data={"name": name, "password": password, **more})

    with client_of(repo, tmp_path) as client:
        assert client.get("/runs?tissue=liver").headers["location"] == "/login?next=%2Fruns%3Ftissue%3Dliver"
        response = sign_in("Viewer", PASSWORD, next="//elsewhere.example")
        assert response.headers["location"] == "/"
        assert all(part in response.headers["set-cookie"] for part in ("HttpOnly", "SameSite=lax"))
        session = {"Cookie": response.headers["set-cookie"].partition(";")[0]}
        assert client.get("/api/v1/runs").status_code == 200
        client.post("/logout")
        assert client.get("/api/v1/runs", headers=session).status_code == 401
        assert [sign_in("admin", "wrong").status_code for _ in range(6)] == [401] * 5 + [429]
        assert sign_in("admin", PASSWORD).status_code == 429
        assert sign_in("uploader", PASSWORD).status_code == 303


def test_the_user_commands_and_revocation(repo, tmp_path):
    adding = cli.start("user", "add", "ann", "--role", "admin", "--db", repo.url, stdin=-1)
    assert "can now sign in" in adding.communicate(PASSWORD + "\n")[1]
    first, second = (
        cli.run("user", "token", "ann", "--label", label, "--db", repo.url).stdout.strip() for label in "ab"
    )
    assert cli.ask("user", "list", "--db", repo.url)[0]["tokens"] == "1 a; 2 b"
    with psycopg.connect(repo.url) as db:
        stored = str(db.execute("SELECT * FROM ionrepo_store.account, ionrepo_store.credential").fetchall())
    assert "$argon2id$" in stored
    assert PASSWORD not in stored
    assert first not in stored

    def statuses():
        bearers = [{"Authorization": f"Bearer {token}"} for token in (first, second)]
        return [client.get("/api/v1/runs", headers=bearer).status_code for bearer in bearers]

    with client_of(repo, tmp_path, host="192.0.2.1") as client:  # a setting only: the test client opens no socket
        cli.run("user", "token", "ann", "--revoke", 1, "--db", repo.url)
        assert statuses() == [401, 200]
        cli.run("user", "remove", "ann", "--db", repo.url)
        assert statuses() == [403, 403]  # with no account left, it does not fall open


def test_without_accounts_it_answers_only_its_own_pages_at_localhost(repo, tmp_path):
    with pytest.raises(ionrepo.InputError, match="needs accounts"):
        client_of(repo, tmp_path, host="0.0.0.0")
    repo.upload(write(tmp_path / "a.tsv", study()), **MOUSE)
    with client_of(repo, tmp_path) as client:
        status_of_host = {"127.0.0.1:80": 200, "[::1]:80": 200, "evil.example": 403, "localhost.evil.example": 403}
        for host, status in status_of_host.items():
            assert client.get("/", headers={"Host": host}).status_code == status, host
        assert client.get("/", headers={"X-Forwarded-For": "192.0.2.1"}).status_code == 403
        for headers in (
            {"Origin": "http://evil.example"},
            {"Origin": "null"},
            {"Origin": "http://localhost:81"},
            {"Sec-Fetch-Site": "same-site"},
        ):
            assert client.post("/remove/r1", headers=headers).status_code == 403
        assert len(repo.runs()) == 3
        assert client.post("/remove/r1", headers={"Origin": "http://localhost"}).status_code == 303
        assert len(repo.runs()) == 2


def test_a_sql_reader_reads_every_view_and_nothing_else(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", study()), **MOUSE)
    readers_url = cli.run("db", "reader", "analyst", "--db", repo.url).stdout.strip()
    with psycopg.connect(readers_url, autocommit=True) as db:
        for view in repo.sql("SELECT viewname::text FROM pg_views WHERE schemaname = 'ionrepo'")["viewname"]:
            assert len(db.execute(f"SELECT * FROM {view}").fetchall()) == len(repo.sql(f"SELECT * FROM {view}"))
        db.execute("SET default_transaction_read_only = off")
        for statement in (
            "SELECT * FROM ionrepo_store.account",
            "DELETE FROM ionrepo_store.run",
            "CREATE TABLE ionrepo.mine ()",
            "CREATE TABLE public.mine ()",
            "CREATE TEMPORARY TABLE mine ()",
            "DROP VIEW runs",
            "SELECT pg_read_file('pg_hba.conf')",
        ):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                db.execute(statement)
    repo.remove_reader("analyst")
    with pytest.raises(ionrepo.NotFoundError):
        repo.remove_reader("ionrepo")
