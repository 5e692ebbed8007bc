"""What all requests of one server share."""

import hashlib
from pathlib import Path
from typing import Annotated

from fastapi import Depends, Request

from ionrepo.access import accounts
from ionrepo.database.location import Location, default_folder
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.messages import task
from ionrepo.web import Settings, is_loopback
from ionrepo.web.jobs.dispatcher import Dispatcher
from ionrepo.web.server.notices import Notices
from ionrepo.web.server.pool import Pool
from ionrepo.web.server.throttle import Throttle


class Site:
    """A server's settings, connections, queue of jobs and notices."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.throttle = Throttle()
        self.notices = Notices()
        self.pool = Pool(settings, size=6)
        # A pool apart, so that slow questions cannot hold up signing in or an upload's progress.
        self.bookkeeping = Pool(settings, size=3)
        with self.bookkeeping.connection() as db:
            has_accounts = accounts.any_exists(db)
            if not has_accounts and not is_loopback(settings.host):
                raise InputError(
                    f"To listen on {settings.host}, ionrepo needs accounts. "
                    f"Add the first with {task('add_user', role='admin')}."
                )
            # Once set it stays, so that removing the last account makes no visitor an admin.
            self.needs_accounts = accounts.any_ever_existed(db) if settings.anonymous else has_accounts
            uploads = (settings.uploads or _default_uploads_folder(settings, db)).resolve()
        uploads.mkdir(parents=True, exist_ok=True, mode=0o700)
        self.dispatcher = Dispatcher(self.bookkeeping, settings.db, uploads)

    def close(self) -> None:
        """Stop the jobs, and disconnect."""
        self.dispatcher.stop()
        self.pool.close()
        self.bookkeeping.close()


def _default_uploads_folder(settings: Settings, db: Connection) -> Path:
    """Return a folder inside an embedded server's, or else one in the user's data folder for this database alone."""
    embedded_server = Location(settings.db).server
    if embedded_server:
        return embedded_server.folder / "uploads"
    database_address = f"{db.info.host}:{db.info.port}/{db.info.dbname}"
    return default_folder("uploads") / hashlib.sha256(database_address.encode()).hexdigest()[:12]


async def _site(request: Request) -> Site:
    return request.app.state.site


ThisSite = Annotated[Site, Depends(_site)]
