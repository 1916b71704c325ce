"""The application: its parts put together, and how failures are answered."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from sqlalchemy.exc import DBAPIError

from stiffwatch.api.access import OPEN_PATHS, AccessControl, Tokens
from stiffwatch.api.context import Context, problems
from stiffwatch.api.dashboard_files import add_dashboard
from stiffwatch.api.routes import (
    alarms,
    baselines,
    events,
    health,
    replays,
    stream,
    structures,
    temperatures,
    windows,
)
from stiffwatch.storage.database import reason_of


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Adds the token, which `AccessControl` checks before any route."""
        schema = super().openapi()
        schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        for path in schema["paths"].keys() - set(OPEN_PATHS):
            for operation in schema["paths"][path].values():
                operation["security"] = [{"token": []}, {}]
        return schema


def create_app(context: Context, tokens: Tokens | None = None) -> FastAPI:
    # FastAPI's own documentation pages load from a CDN, which a site may not reach.
    app = _App(title="stiffwatch", version=version("stiffwatch"), docs_url=None, redoc_url=None)
    app.state.context = context
    app.add_middleware(AccessControl, tokens=tokens)
    for module in (structures, windows, temperatures, baselines, alarms, events, replays, stream):
        app.include_router(module.router, responses=problems(400, 401, 403, 413, 422, 503))

    @app.exception_handler(RequestValidationError)
    def invalid_request(_: Request, error: RequestValidationError) -> Response:
        faults = (f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}." for fault in error.errors())
        return JSONResponse({"detail": " ".join(faults).encode(errors="replace").decode()[:2000]}, 422)

    @app.exception_handler(DBAPIError)
    def database_failed(_: Request, error: DBAPIError) -> Response:
        return JSONResponse({"detail": f"The database is out of use: {reason_of(error)}."}, 503)

    app.include_router(health.router)
    add_dashboard(app)
    return app
