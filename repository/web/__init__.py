"""The web pages and the JSON API: thin, over the Python interface."""

import ipaddress
import socket
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ionrepo.schema.errors import InputError, require_extra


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

    from ionrepo.web.app import create_app

    app, is_ipv6 = create_app(settings), ":" in settings.host
    try:
        listener = socket.create_server(
            (settings.host, settings.port), family=socket.AF_INET6 if is_ipv6 else socket.AF_INET
        )
    except OSError as error:
        raise InputError(f"Cannot listen on {settings.host}, port {settings.port}: {error.strerror}.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    host = f"[{settings.host}]" if is_ipv6 else settings.host
    say(f"ionrepo is at http://{host}:{settings.port}/ until you press Ctrl-C.")
    config = uvicorn.Config(app, log_level="warning", server_header=False, timeout_graceful_shutdown=10)
    uvicorn.Server(config).run([listener])
