"""`ionrepo user`: the web's accounts and tokens."""

import getpass
import sys
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Argument, Option

import ionrepo
from ionrepo.cli.commands import Call, command
from ionrepo.cli.terminal import say

if TYPE_CHECKING:
    pass

Name = Annotated[str, Argument(metavar="NAME")]


@command("user add")
def add(
    call: Call,
    name: Name,
    role: Annotated[Literal["viewer", "uploader", "admin"] | None, Option(help="Default: viewer.")] = None,
    replace: Annotated[bool, Option("--replace", help="Change an account's password and role.")] = False,
) -> None:
    """Add an account. Its password is asked for, or read from standard input."""
    repo = call.repo  # a wrong --db is reported before the password is typed
    repo.add_user(name, _new_password(), role=role, replace=replace)
    say(f"{name} can now sign in.")


def _new_password() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    password = getpass.getpass()
    if password != getpass.getpass("Again: "):
        raise ionrepo.InputError("The two passwords differ.")
    return password


@command("user remove")
def remove(call: Call, name: Name) -> None:
    """Remove an account, with its sessions and tokens. Its runs stay."""
    call.repo.remove_user(name)
    say(f"Removed {name}.")


@command("user token")
def token(
    call: Call,
    name: Name,
    label: Annotated[str | None, Option(metavar="TEXT", help="What the token is for.")] = None,
    revoke: Annotated[str | None, Option(metavar="NUMBER|all", help="End a token instead.")] = None,
) -> None:
    """Print a new token, with which a program acts as this account."""
    if revoke is None:
        print(call.repo.add_token(name, label=label))
    elif revoke == "all" or revoke.isdecimal():
        call.repo.revoke_token(name, None if revoke == "all" else int(revoke))
        say("Revoked.")
    else:
        raise typer.BadParameter("Give its number from `ionrepo user list`, or 'all'.", param_hint="--revoke")
