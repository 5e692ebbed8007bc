"""The application: its routes, and how refusals are answered."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from urllib.parse import quote, urlencode

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

import ionrepo
from ionrepo.api.declaration import InvalidValueError
from ionrepo.schema.runtime import errors
from ionrepo.schema.runtime.messages import in_words
from ionrepo.web import Settings
from ionrepo.web.rendering.layout import page
from ionrepo.web.rendering.wording import ApiWording
from ionrepo.web.routes import (
    accounts,
    amounts,
    annotation,
    assays,
    housekeeping,
    inventory,
    ions,
    login,
    matching,
    quality,
    questions,
    reference,
    uploads,
)
from ionrepo.web.server.guards import Gate
from ionrepo.web.server.memory import Memory
from ionrepo.web.server.parameters import check_parameter_names, known_parameters
from ionrepo.web.server.site import Site, ThisSite

_SUBJECTS = (inventory, ions, amounts, matching, quality, annotation, uploads, housekeeping, reference, accounts)
_STATUS = {errors.NotFoundError: 404, errors.ForbiddenError: 403, errors.ConflictError: 409, errors.DatabaseError: 503}


def create_app(settings: Settings) -> FastAPI:
    site = Site(settings)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        site.dispatcher.start()
        yield
        site.close()

    # FastAPI's own documentation pages load scripts from other hosts.
    app = FastAPI(title="ionrepo", version=ionrepo.__version__, lifespan=lifespan, openapi_url=None)
    app.state.site, app.state.memory = site, Memory()
    app.add_middleware(Gate, max_upload_mb=settings.max_upload_mb)
    checks = [Depends(check_parameter_names)]
    for router in (questions.api, *(subject.api for subject in _SUBJECTS)):
        app.include_router(router, prefix="/api/v1", dependencies=checks)
    for router in (login.router, assays.pages, *(subject.pages for subject in _SUBJECTS)):
        app.include_router(router, include_in_schema=False, dependencies=checks)
    app.add_api_route("/health", health)
    app.mount("/static", StaticFiles(packages=[("ionrepo.web.rendering", "static")], follow_symlink=True))
    for kind in (errors.IonrepoError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _refuse)
    return app


def health(site: ThisSite) -> Response:
    """200 while the database answers, else 503. It needs no account."""
    try:
        with site.own.connection() as db:
            db.execute("SELECT")
    except errors.DatabaseError:
        return JSONResponse({"status": "no database"}, 503)
    return JSONResponse({"status": "ok"})


def _refuse(request: Request, error: Exception) -> Response:
    status = next((status for kind, status in _STATUS.items() if isinstance(error, kind)), 400)
    if isinstance(error, InvalidValueError) and request.method == "GET":
        status = 422
    message = error.message if isinstance(error, errors.IonrepoError) else ""
    headers = None
    if isinstance(error, HTTPException):
        status, message, headers = error.status_code, error.detail, error.headers
    elif isinstance(error, RequestValidationError):
        status, message = 422, " ".join(f"{own['loc'][-1]}: {own['msg']}." for own in error.errors())
    elif status == 503 and not getattr(request.state, "account", None):
        message = "The database does not answer."  # a stranger is not told where it is
    is_browser = "text/html" in request.headers.get("accept", "")
    if request.scope["path"].startswith("/api/") and not is_browser:
        return JSONResponse({"error": in_words(message, ApiWording(known_parameters(request)))}, status, headers)
    if status == 401 and request.method == "GET":
        query = request.scope["query_string"].decode("latin-1")
        return RedirectResponse(
            f"/login?{urlencode({'next': quote(request.scope['path']) + (query and f'?{query}')})}", 303
        )
    return page(request, "problem", status, problem=message, code=status)
