"""The routes."""

from importlib.metadata import version
from typing import Annotated, Any

from fastapi import FastAPI, HTTPException, Query, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest

from stiffwatch.api import responses as body
from stiffwatch.api.metrics import BoardCollector
from stiffwatch.api.page import render_page
from stiffwatch.monitoring.board import Board, Posting
from stiffwatch.storage.store import Store

Limit = Annotated[int, Query(ge=1, le=20_000)]
Seconds = Annotated[float | None, Query(allow_inf_nan=False, description="Seconds since the first sample")]
NOT_FOUND: dict[int | str, dict[str, Any]] = {404: {"model": body.Problem}}


def create_app(board: Board, store: Store) -> FastAPI:
    # FastAPI's own documentation pages load from a CDN, which a site may not reach.
    app = FastAPI(title="stiffwatch", version=version("stiffwatch"), docs_url=None, redoc_url=None)
    registry = CollectorRegistry()
    registry.register(BoardCollector(board))
    ProcessCollector(registry=registry)

    def posting(name: str) -> Posting:
        if name not in board.postings:
            raise HTTPException(404, f"There is no structure called {name!r}. See /api/v1/structures.")
        return board.postings[name]

    @app.get("/", response_class=HTMLResponse)
    def page() -> str:
        return render_page(map(body.LiveStiffness.of_posting, list(board.postings.values())))

    @app.get("/healthz")
    def alive() -> body.Probe:
        """The process is running."""
        return body.Probe(status="ok")

    @app.get("/readyz", responses={503: {"model": body.Problem}})
    def ready() -> body.Probe:
        """The worker is taking samples."""
        if trouble := board.trouble:
            raise HTTPException(503, trouble)
        return body.Probe(status="ok")

    @app.get("/metrics", response_class=PlainTextResponse)
    def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/api/v1/structures")
    def structures() -> body.StructureList:
        return body.StructureList(
            structures=list(map(body.StructureSummary.of, list(board.postings.values())))
        )

    @app.get("/api/v1/structures/{name}/stiffness", responses=NOT_FOUND)
    def stiffness(name: str) -> body.LiveStiffness:
        """The estimate after the latest sample."""
        return body.LiveStiffness.of_posting(posting(name))

    @app.get("/api/v1/structures/{name}/history", responses=NOT_FOUND)
    def history(
        name: str, start: Seconds = None, end: Seconds = None, limit: Limit = 5000
    ) -> body.StructureHistory:
        """Ten points a second while tracking, and one every 10 s otherwise. With no `start`, the latest."""
        posting(name)
        points = map(body.HistoryPoint.of, store.history(name, start, end, limit))
        return body.StructureHistory(structure=name, points=list(points))

    @app.get("/api/v1/alarms")
    def alarms(
        structure: str | None = None, active: bool | None = None, limit: Limit = 1000
    ) -> body.AlarmList:
        """The newest first."""
        return body.AlarmList(alarms=list(map(body.AlarmRecord.of, store.alarms(structure, active, limit))))

    return app
