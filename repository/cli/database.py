"""`ionrepo db`: the database itself."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

import ionrepo
from ionrepo.api.backend import Backend
from ionrepo.cli.commands import Call, command
from ionrepo.cli.terminal import progress_bar, say

if TYPE_CHECKING:
    pass


@command("db url")
def url(call: Call) -> None:
    """Print the URL for psql, R or DBeaver, and keep the server running until `db stop`."""
    call.repo.warn_if_new()
    call.repo.keep_running()
    print(call.repo.url)


@command("db start")
def start(call: Call) -> None:
    """Keep the embedded server running between commands, until `db stop`."""
    call.repo.keep_running()
    say("The database is running. `ionrepo db url` prints its address.")


@command("db stop")
def stop(call: Call) -> None:
    """Stop the embedded server."""
    from ionrepo.database.location import Location

    server = Location(call.db).server
    if server is None:
        raise ionrepo.InputError("This database is on a server of its own, which ionrepo does not start or stop.")
    outcomes = {
        "stopped": "The database has stopped.",
        "not running": "The database was not running.",
        "in use": "Another ionrepo command or session is using the database. It will stop when that ends.",
    }
    say(outcomes[server.stop()])


@command("db upgrade")
def upgrade(call: Call) -> None:
    """Bring a server's database to the current format. An embedded one does so itself, after a backup."""
    with Backend(call.db, upgrade=True) as repo:
        repo.warn_if_new()
        say("The database has the current format.")


@command("db backup")
def backup(
    call: Call,
    file: Annotated[Path | None, Argument(metavar="FILE", help="The zip to write.")] = None,
    named: Annotated[Path | None, Option("-o", "--output", metavar="FILE", help="The same as FILE.")] = None,
) -> None:
    """Write the whole repository, accounts included, to one file. Others can go on using it meanwhile."""
    from ionrepo.database.location import Location

    target = file or named
    if not target:
        raise typer.BadParameter("Name the file to write, as in backup.zip.")
    location = Location(call.db)
    if not location.may_exist():
        raise ionrepo.InputError(
            f"There is no repository at {location}, so there is nothing to back up. Is --db right?"
        )
    with progress_bar() as progress:
        call.repo.backup(target, progress=progress)
    say(f"Wrote {target}.")


@command("db restore")
def restore(call: Call, file: Annotated[Path, Argument(metavar="FILE")]) -> None:
    """Fill an empty repository, embedded or on a server, from a backup."""
    with progress_bar() as progress:
        call.repo.restore(file, progress=progress)
    say(f"Restored {len(call.repo.runs())} run(s).")


@command("db reader")
def reader(
    call: Call,
    name: Annotated[str, Argument(metavar="NAME")],
    remove: Annotated[bool, Option("--remove", help="Take this login away.")] = False,
) -> None:
    """Create a PostgreSQL login that can read the views and nothing else, and print its URL."""
    if remove:
        call.repo.remove_reader(name)
        say(f"Removed the login {name}.")
    else:
        print(call.repo.add_reader(name))
        call.repo.keep_running()
