"""The application: its routes, its dashboard, and how failures are answered."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel
from sqlalchemy.exc import DBAPIError

from stiffwatch.api.access import OPEN_PATHS, AccessControl, Tokens
from stiffwatch.api.context import Context, problems
from stiffwatch.api.metrics import exposition
from stiffwatch.api.routes import alarms, baselines, events, replays, stream, structures
from stiffwatch.reporting.report import plotly_script
from stiffwatch.storage.database import reason_of

DASHBOARD = Path(__file__).with_name("dashboard")
# Plotly writes styles into the page. Nothing else is let in, so no name or note could run as code.
PAGE_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'none'"
)
METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"  # which every Prometheus reads


class Probe(BaseModel):
    status: str


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Adds the token, which the gate checks before any route."""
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
    for module in (structures, baselines, alarms, events, replays, stream):
        app.include_router(module.router, responses=problems(400, 401, 403, 413, 422, 503))

    @app.exception_handler(RequestValidationError)
    def refuse(_: Request, error: RequestValidationError) -> Response:
        faults = (f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}." for fault in error.errors())
        return JSONResponse({"detail": " ".join(faults).encode(errors="replace").decode()[:2000]}, 422)

    @app.exception_handler(DBAPIError)
    def excuse(_: Request, error: DBAPIError) -> Response:
        return JSONResponse({"detail": f"The database is out of use: {reason_of(error)}."}, 503)

    @app.get("/", response_class=HTMLResponse)
    async def dashboard() -> Response:
        return FileResponse(DASHBOARD / "index.html", headers={"Content-Security-Policy": PAGE_POLICY})

    @app.get("/static/plotly.js", include_in_schema=False)
    async def charts() -> Response:
        return FileResponse(
            plotly_script(), media_type="text/javascript", headers={"Cache-Control": "max-age=86400"}
        )

    @app.get("/healthz")
    async def alive() -> Probe:
        """The process is running."""
        return Probe(status="ok")

    @app.get("/readyz", responses=problems(503))
    async def ready() -> Probe:
        """Samples are being taken and stored."""
        if trouble := context.cache.trouble:
            raise HTTPException(503, trouble)
        return Probe(status="ok")

    @app.get("/metrics", response_class=PlainTextResponse, responses=problems(401, 403))
    def metrics() -> Response:
        return Response(exposition(context), media_type=METRICS_TYPE)

    app.mount("/static", StaticFiles(directory=DASHBOARD))
    return app
