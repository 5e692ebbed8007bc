"""The application: all routes, behind the gate."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import Depends, FastAPI, Response
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles

import ionrepo
from ionrepo.schema.runtime.errors import DatabaseError
from ionrepo.web import Settings
from ionrepo.web.rendering.links import API
from ionrepo.web.rendering.refusals import REFUSALS, refuse
from ionrepo.web.routes import (
    accounts,
    amounts,
    annotation,
    assays,
    comparisons,
    curation,
    exports,
    housekeeping,
    inventory,
    ions,
    jobs,
    login,
    matching,
    quality,
    questions,
    reference,
    studies,
    uploads,
)
from ionrepo.web.server.gate import Gate
from ionrepo.web.server.memory import Memory
from ionrepo.web.server.parameters import check_parameter_names
from ionrepo.web.server.site import Site, ThisSite

# Each has a router `api`, a router `pages`, or both. The page /api lists the routes in this order.
_ROUTE_MODULES = (
    questions,
    inventory,
    ions,
    amounts,
    assays,
    exports,
    matching,
    quality,
    annotation,
    uploads,
    curation,
    housekeeping,
    jobs,
    reference,
    studies,
    comparisons,
    accounts,
    login,
)


def create_app(settings: Settings) -> FastAPI:
    """Return the application. It connects at once, and works through the queue of jobs while it is served."""
    site = Site(settings)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        site.dispatcher.start()
        yield
        site.close()

    # Without an openapi_url, FastAPI leaves out its documentation pages, which load scripts from other hosts.
    app = FastAPI(title="ionrepo", version=ionrepo.__version__, lifespan=lifespan, openapi_url=None)
    app.state.site = site
    app.state.memory = Memory()
    app.add_middleware(Gate, max_upload_mb=settings.max_upload_mb)
    checks = [Depends(check_parameter_names)]
    for module in _ROUTE_MODULES:
        if hasattr(module, "api"):
            app.include_router(module.api, prefix=API, dependencies=checks)
        if hasattr(module, "pages"):
            app.include_router(module.pages, include_in_schema=False, dependencies=checks)
    app.add_api_route("/health", health)
    app.mount("/static", StaticFiles(packages=[("ionrepo.web.rendering", "static")], follow_symlink=True))
    for error_type in REFUSALS:
        app.add_exception_handler(error_type, refuse)
    return app


def health(site: ThisSite) -> Response:
    """Answer with 200 while the database answers, and else with 503. It needs no account."""
    try:
        with site.bookkeeping.connection() as db:
            db.execute("SELECT")
    except DatabaseError:
        return JSONResponse({"status": "no database"}, 503)
    return JSONResponse({"status": "ok"})
