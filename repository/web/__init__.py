"""The web pages and the JSON API: thin, over the Python interface.

`routes` has a module per subject, `rendering` turns answers into pages and files, `jobs` does the long work in the
background, and `server` holds what every request passes through.
"""

import gc
import ipaddress
import socket
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from threading import Thread

from ionrepo.schema.runtime.errors import InputError, require_extra

_SHUTDOWN_S = 10  # that requests under way get to finish


@dataclass(frozen=True)
class Settings:
    """The options of the command `serve`."""

    db: str | None
    host: str = "127.0.0.1"
    port: int = 8000
    anonymous: bool = False
    uploads: Path | None = None
    max_upload_mb: int = 20_000
    query_seconds: int = 30


def is_loopback(host: str) -> bool:
    """Return whether a name or an address can be reached only from this computer."""
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def run(settings: Settings, say: Callable[[str], None]) -> None:
    """Serve the repository until the process is interrupted. `say` is told the address."""
    require_extra("web", "fastapi", "uvicorn", "argon2", "python_multipart")
    import uvicorn

    from ionrepo.web.server.app import create_app

    app = create_app(settings)
    listener = _listen(settings.host, settings.port)
    Thread(target=_warm_up, daemon=True).start()
    host = f"[{settings.host}]" if listener.family == socket.AF_INET6 else settings.host
    say(f"ionrepo is at http://{host}:{settings.port}/ until you press Ctrl-C.")
    config = uvicorn.Config(app, log_level="warning", server_header=False, timeout_graceful_shutdown=_SHUTDOWN_S)
    uvicorn.Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise InputError(f"Cannot listen on {host}, port {port}: {error.strerror}.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _warm_up() -> None:
    """Load what the first page with a figure would wait for."""
    from ionrepo.reports import answers  # noqa: F401
    from ionrepo.reports.cells import named_modifications
    from ionrepo.reports.plots.canvas import panels, render

    render(lambda: panels(1, 1, 1)[0], "svg")
    named_modifications("[UNIMOD:4]")
    gc.freeze()  # or each full collection, which drawing sets off often, would go through all those libraries
