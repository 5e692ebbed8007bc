"""The web pages and the JSON API: thin, over the Python interface."""

import gc
import ipaddress
import socket
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from threading import Thread

from ionrepo.schema.runtime.errors import InputError, require_extra


@dataclass(frozen=True)
class Settings:
    db: str | None
    host: str = "127.0.0.1"
    port: int = 8000
    anonymous: bool = False
    uploads: Path | None = None
    max_upload_mb: int = 20_000
    query_seconds: int = 30


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def run(settings: Settings, say: Callable[[str], None]) -> None:
    require_extra("web", "fastapi", "uvicorn", "argon2", "python_multipart")
    import uvicorn

    from ionrepo.web.server.app import create_app

    app, is_ipv6 = create_app(settings), ":" in settings.host
    try:
        listener = socket.create_server(
            (settings.host, settings.port), family=socket.AF_INET6 if is_ipv6 else socket.AF_INET
        )
    except OSError as error:
        raise InputError(f"Cannot listen on {settings.host}, port {settings.port}: {error.strerror}.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    host = f"[{settings.host}]" if is_ipv6 else settings.host
    Thread(target=_warm_up, daemon=True).start()
    say(f"ionrepo is at http://{host}:{settings.port}/ until you press Ctrl-C.")
    config = uvicorn.Config(app, log_level="warning", server_header=False, timeout_graceful_shutdown=10)
    uvicorn.Server(config).run([listener])


def _warm_up() -> None:
    """Load what the first page with a figure would wait for."""
    from ionrepo.reports import answers  # noqa: F401
    from ionrepo.reports.cells import named_modifications
    from ionrepo.reports.plots.canvas import panels, render

    render(lambda: panels(1, 1, 1)[0], "svg")
    named_modifications("[UNIMOD:4]")
    gc.freeze()  # or each full collection, which drawing sets off often, would go through all those libraries
