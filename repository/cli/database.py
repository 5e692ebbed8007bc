"""`ionrepo db`: the database itself."""

from pathlib import Path
from typing import Annotated

import typer

import ionrepo
from ionrepo.cli.commands import with_shared_options
from ionrepo.cli.terminal import progress_bar, say

app = typer.Typer(help="Start, stop, upgrade, back up or restore the database.", no_args_is_help=True)


@app.command()
@with_shared_options
def url(repo: "ionrepo.Repository") -> None:
    """Print the URL for psql, R or DBeaver, and keep the server running until `db stop`."""
    repo._warn_if_new()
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
    """Bring a server's database to the current format. An embedded one does so itself, after a backup."""
    with ionrepo.connect(db, upgrade=True) as repo:
        repo._warn_if_new()
        say("The database has the current format.")


@app.command()
@with_shared_options
def backup(
    db: str | None,
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="The zip to write.")] = None,
    named: Annotated[Path | None, typer.Option("-o", "--output", metavar="FILE", help="The same as FILE.")] = None,
) -> None:
    """Write the whole repository, accounts included, to one file. Others can go on using it meanwhile."""
    from ionrepo.database.location import Location

    if not (target := file or named):
        raise typer.BadParameter("Name the file to write, as in backup.zip.")
    if not (location := Location(db)).may_exist():
        raise ionrepo.InputError(
            f"There is no repository at {location}, so there is nothing to back up. Is --db right?"
        )
    with ionrepo.connect(db) as repo, progress_bar() as progress:
        repo.backup(target, progress=progress)
    say(f"Wrote {target}.")


@app.command()
@with_shared_options
def restore(repo: "ionrepo.Repository", file: Annotated[Path, typer.Argument(metavar="FILE")]) -> None:
    """Fill an empty repository, embedded or on a server, from a backup."""
    with progress_bar() as progress:
        repo.restore(file, progress=progress)
    say(f"Restored {len(repo.runs())} run(s).")


@app.command()
@with_shared_options
def reader(
    repo: "ionrepo.Repository",
    name: Annotated[str, typer.Argument(metavar="NAME")],
    remove: Annotated[bool, typer.Option("--remove", help="Take this login away.")] = False,
) -> None:
    """Create a PostgreSQL login that can read the views and nothing else, and print its URL."""
    if remove:
        repo.remove_reader(name)
        say(f"Removed the login {name}.")
    else:
        print(repo.add_reader(name))
        repo.keep_running()
