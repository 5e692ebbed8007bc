"""What all requests of one server share."""

import hashlib
from typing import Annotated

from fastapi import Depends, Request

from ionrepo.access import accounts
from ionrepo.database.location import Location, default_folder
from ionrepo.schema.runtime.errors import InputError
from ionrepo.web import Settings, is_loopback
from ionrepo.web.jobs.dispatcher import Dispatcher
from ionrepo.web.server.notices import Notices
from ionrepo.web.server.pool import Pool
from ionrepo.web.server.throttle import Throttle


class Site:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.throttle, self.notices = settings, Throttle(), Notices()
        # Apart, so that slow questions cannot hold up signing in or an upload's progress.
        self.pool, self.own = Pool(settings), Pool(settings, 3)
        with self.own.connection() as db:
            if not is_loopback(settings.host) and not accounts.any_exists(db):
                raise InputError(
                    f"To listen on {settings.host}, ionrepo needs accounts: ionrepo user add NAME --role admin"
                )
            # Once set it stays, so that removing the last account makes no visitor an admin.
            self.needs_accounts = accounts.any_ever_existed(db) if settings.anonymous else accounts.any_exists(db)
            address = f"{db.info.host}:{db.info.port}/{db.info.dbname}"
        server = Location(settings.db).server
        of_url = default_folder("uploads") / hashlib.sha256(address.encode()).hexdigest()[:12]
        self.uploads = (settings.uploads or (server.folder / "uploads" if server else of_url)).resolve()
        self.uploads.mkdir(parents=True, exist_ok=True, mode=0o700)
        self.dispatcher = Dispatcher(self.own, settings.db, self.uploads)

    def close(self) -> None:
        self.dispatcher.stop()
        self.pool.close()
        self.own.close()


async def _site(request: Request) -> Site:
    return request.app.state.site


ThisSite = Annotated[Site, Depends(_site)]
