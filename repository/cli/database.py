"""`ionrepo db`: the database itself."""

import typer

import ionrepo
from ionrepo.cli.options import with_shared_options
from ionrepo.cli.terminal import say

app = typer.Typer(help="Start, stop or upgrade the database, or get its URL.", no_args_is_help=True)


@app.command()
@with_shared_options
def url(repo: "ionrepo.Repository") -> None:
    """Print the URL for psql, R or DBeaver, and keep the server running until `db stop`."""
    repo.keep_running()
    print(repo.url)


@app.command()
@with_shared_options
def start(repo: "ionrepo.Repository") -> None:
    """Keep the embedded server running between commands, until `db stop`."""
    repo.keep_running()
    say("The database is running. `ionrepo db url` prints its address.")


@app.command()
@with_shared_options
def stop(db: str | None) -> None:
    """Stop the embedded server."""
    from ionrepo.database.location import Location

    server = Location(db).server
    if server is None:
        raise ionrepo.InputError("This database is on a server of its own, which ionrepo does not start or stop.")
    outcomes = {
        "stopped": "The database has stopped.",
        "not running": "The database was not running.",
        "in use": "Another ionrepo command or session is using the database. It will stop when that ends.",
    }
    say(outcomes[server.stop()])


@app.command()
@with_shared_options
def upgrade(db: str | None) -> None:
    """Bring a database from an older ionrepo to the current format."""
    with ionrepo.connect(db, upgrade=True):
        say("The database has the current format.")
