"""The command that starts the web server."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ionrepo.cli.commands import Call, command
from ionrepo.cli.terminal import say

if TYPE_CHECKING:
    pass


@command("serve")
def serve(
    call: Call,
    port: Annotated[int, Option(min=1, max=65535, metavar="N")] = 8000,
    host: Annotated[str, Option(metavar="ADDRESS", help="Any but a loopback address needs accounts.")] = "127.0.0.1",
    anonymous: Annotated[bool, Option("--anonymous", help="Let anyone read without signing in.")] = False,
    uploads: Annotated[Path | None, Option(metavar="FOLDER", help="Where uploads wait for their turn.")] = None,
    max_upload_mb: Annotated[int, Option(min=1, metavar="MB", help="The largest upload.")] = 20_000,
    query_seconds: Annotated[int, Option(min=1, metavar="N", help="The longest query.")] = 30,
) -> None:
    """Serve the repository to browsers, and as a JSON API."""
    from ionrepo.web import Settings, run

    settings = Settings(
        db=call.db,
        host=host,
        port=port,
        anonymous=anonymous,
        uploads=uploads,
        max_upload_mb=max_upload_mb,
        query_seconds=query_seconds,
    )
    run(settings, say)
