"""The Account page and its routes."""

import re
from concurrent.futures import ThreadPoolExecutor

from support.staff import PASSWORD, notices, staff
from support.web import client_of

NEW = {"password": "battery staple", "password_again": "battery staple"}


def sign_in(client, name, password):
    return client.post("/login", data={"name": name, "password": password}).status_code == 303


def test_the_first_account_is_an_admin_and_the_last_admin_stays(repo, tmp_path):
    with client_of(repo, tmp_path) as client:
        assert "Make the first account" in client.get("/account").text
        assert "must be an admin" in notices(client, client.post("/accounts", data={"name": "bo", **NEW}))
        made = client.post("/accounts", data={"name": " Ann ", "role": "admin", **NEW})
        assert "Added ann as admin. You are signed in" in notices(client, made)
        assert client.get("/api/v1/account").json() == {"name": "ann", "role": "admin", "tokens": []}
        for form in ({"action": "remove"}, {"action": "role", "role": "uploader"}):
            assert "no admin" in notices(client, client.post("/accounts/ann", data=form))
        assert client.delete("/api/v1/accounts/ANN").status_code == 409
        assert client.patch("/api/v1/accounts/ann", json={"role": "viewer"}).status_code == 409
        assert client.post("/api/v1/accounts", json={"name": "ann", "password": PASSWORD}).status_code == 409
        assert repo.users()[["name", "role"]].values.tolist() == [["ann", "admin"]]
        client.cookies.clear()
        assert client.get("/api/v1/runs").status_code == 401


def test_an_admin_manages_the_others(repo, tmp_path):
    tokens = staff(repo)
    with client_of(repo, tmp_path) as client:

        def as_admin(name, **form):
            response = client.post(f"/accounts/{name}", data=form, headers=tokens["admin"])
            return notices(client, response, headers=tokens["admin"])

        assert sign_in(client, "viewer", PASSWORD)
        assert "All accounts" not in client.get("/account").text
        assert as_admin("viewer", action="role", role="uploader") == "The role of viewer is now uploader."
        assert client.get("/upload").status_code == 200
        assert "no role 'king'" in as_admin("viewer", action="role", role="king")
        assert "8 to 1000" in as_admin("viewer", action="password", password="", password_again="")
        assert "signed out" in as_admin("viewer", action="password", **NEW)
        assert client.get("/api/v1/runs").status_code == 401
        assert sign_in(client, "viewer", NEW["password"])
        as_admin("viewer", action="revoke")
        as_admin("other", action="remove")
        statuses = [
            client.get("/api/v1/runs", headers=tokens[who]).status_code for who in ("viewer", "other", "uploader")
        ]
        assert statuses == [401, 401, 200]

        def demote(who, whom):
            return client.patch(f"/api/v1/accounts/{whom}", json={"role": "viewer"}, headers=tokens[who])

        as_admin("uploader", action="role", role="admin")
        with ThreadPoolExecutor(2) as pool:  # two admins at once
            list(pool.map(demote, ("admin", "uploader"), ("uploader", "admin")))
        assert repo.users()["role"].tolist().count("admin") == 1


def test_ones_own_password_and_tokens(repo, tmp_path):
    tokens = staff(repo)
    with client_of(repo, tmp_path) as client:
        assert sign_in(client, "viewer", PASSWORD)
        elsewhere = {"Cookie": f"ionrepo_session={client.cookies['ionrepo_session']}"}
        for form, reason in [({}, "current password is wrong"), ({"password_again": "x"}, "differ")]:
            refused = client.post("/account/password", data={"current_password": "guess", **NEW, **form})
            assert reason in notices(client, refused)
        changed = client.post("/account/password", data={"current_password": PASSWORD, **NEW})
        assert "Your password is changed" in notices(client, changed)
        assert client.get("/api/v1/runs", headers=elsewhere).status_code == 401

        made = client.post("/account/tokens", data={"label": "instrument PC"})
        first = client.get(made.headers["location"])
        second = client.get("/account")
        (token,) = re.findall(r"ion_[\w-]{43}", first.text)
        assert first.headers["cache-control"] == "no-store"
        assert token not in f"{second.text}{made.headers}{client.get('/api/v1/account').text}"
        bearer = {"Authorization": f"Bearer {token}"}
        newest = client.get("/api/v1/account", headers=bearer).json()["tokens"][-1]
        assert newest["label"] == "instrument PC"
        for who in ("other", "admin"):
            assert client.delete(f"/api/v1/account/tokens/{newest['number']}", headers=tokens[who]).status_code == 404
        assert "no longer works" in notices(client, client.post(f"/account/tokens/{newest['number']}/revoke"))
        assert client.get("/api/v1/runs", headers=bearer).status_code == 401

        guess = {"current_password": "guess", "password": "my own choice"}
        guesses = [client.post("/api/v1/account/password", json=guess, headers=tokens["other"]) for _ in range(6)]
        assert [response.status_code for response in guesses] == [400] * 5 + [429]
