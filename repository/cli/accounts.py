"""`ionrepo serve` and `ionrepo user`."""

import getpass
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import ionrepo
from ionrepo.cli.commands import with_shared_options
from ionrepo.cli.output import Output
from ionrepo.cli.terminal import say

app = typer.Typer()
users = typer.Typer(help="Manage the web's accounts and tokens.", no_args_is_help=True)
Name = Annotated[str, Argument(metavar="NAME")]


class Role(StrEnum):
    viewer = "viewer"
    uploader = "uploader"
    admin = "admin"


@app.command()
@with_shared_options
def serve(
    db: str | None,
    port: Annotated[int, Option(min=1, max=65535, metavar="N")] = 8000,
    host: Annotated[str, Option(metavar="ADDRESS", help="Any but a loopback address needs accounts.")] = "127.0.0.1",
    anonymous: Annotated[bool, Option("--anonymous", help="Let anyone read without signing in.")] = False,
    uploads: Annotated[Path | None, Option(metavar="FOLDER", help="Where uploads wait for their turn.")] = None,
    max_upload_mb: Annotated[int, Option(min=1, metavar="MB", help="The largest upload.")] = 20_000,
    query_seconds: Annotated[int, Option(min=1, metavar="N", help="The longest query.")] = 30,
) -> None:
    """Serve the repository to browsers, and as a JSON API."""
    from ionrepo.web import Settings, run

    run(Settings(db, host, port, anonymous, uploads, max_upload_mb, query_seconds), say)


@users.command()
@with_shared_options
def add(
    repo: "ionrepo.Repository",
    name: Name,
    role: Annotated[Role | None, Option(help="Default: viewer.")] = None,
    replace: Annotated[bool, Option("--replace", help="Change an account's password and role.")] = False,
) -> None:
    """Add an account. Its password is asked for, or read from standard input."""
    if not sys.stdin.isatty():
        password = sys.stdin.readline().rstrip("\r\n")
    elif (password := getpass.getpass()) != getpass.getpass("Again: "):
        raise ionrepo.InputError("The two passwords differ.")
    repo.add_user(name, password, role=role.value if role else None, replace=replace)
    say(f"{name} can now sign in.")


@users.command("list")
@with_shared_options
def list_users(repo: "ionrepo.Repository", output: Output) -> None:
    """List the accounts and their tokens."""
    output.show(repo.users())


@users.command()
@with_shared_options
def remove(repo: "ionrepo.Repository", name: Name) -> None:
    """Remove an account, with its sessions and tokens. Its runs stay."""
    repo.remove_user(name)
    say(f"Removed {name}.")


@users.command()
@with_shared_options
def token(
    repo: "ionrepo.Repository",
    name: Name,
    label: Annotated[str | None, Option(metavar="TEXT", help="What the token is for.")] = None,
    revoke: Annotated[str | None, Option(metavar="NUMBER|all", help="End a token instead.")] = None,
) -> None:
    """Print a new token, with which a program acts as this account."""
    if revoke is None:
        print(repo.add_token(name, label=label))
    elif revoke == "all" or revoke.isdecimal():
        repo.revoke_token(name, None if revoke == "all" else int(revoke))
        say("Revoked.")
    else:
        raise typer.BadParameter("Give its number from `ionrepo user list`, or 'all'.", param_hint="--revoke")
