"""Accounts of every role, and acting as one of them."""

from contextlib import contextmanager

from ionrepo.access.accounts import Account
from support.pages import notes

PASSWORD = "correct horse"
STAFF = {"viewer": "viewer", "uploader": "uploader", "other": "uploader", "admin": "admin"}  # each name's role


def staff(repo):
    """Add the accounts, and return the headers that each one's requests carry; under None, a stranger's."""
    repo.add_user("viewer", PASSWORD)
    with repo._session() as db:  # one hash for all, as hashing is slow by design
        copy = "INSERT INTO account (name, role, password_hash) SELECT %s, %s, min(password_hash) FROM account"
        db.cursor().executemany(copy, list(STAFF.items())[1:])
    return {None: {}} | {name: {"Authorization": f"Bearer {repo.add_token(name)}"} for name in STAFF}


@contextmanager
def acting(repo, name):
    """Let a repository act for an account, as the web's do."""
    repo._account = Account(name, STAFF[name])
    try:
        yield repo
    finally:
        repo._account = None


def notices(client, response, **options):
    """Return what the page that a form leads to says of it."""
    assert response.status_code == 303, response.text
    return " ".join(notes(client.get(response.headers["location"], **options)))
