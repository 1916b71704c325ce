"""Serving the dashboard's page, scripts and styles."""

from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse, HTMLResponse
from fastapi.staticfiles import StaticFiles

from stiffwatch.reporting.report import plotly_script

FOLDER = Path(__file__).with_name("dashboard")
# Plotly writes styles into the page. Nothing else is let in, so no name or note could run as code.
PAGE_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'none'"
)


def add_dashboard(app: FastAPI) -> None:
    @app.get("/", response_class=HTMLResponse)
    async def dashboard() -> Response:
        return FileResponse(FOLDER / "index.html", headers={"Content-Security-Policy": PAGE_POLICY})

    @app.get("/static/plotly.js", include_in_schema=False)
    async def charts() -> Response:
        headers = {"Cache-Control": "max-age=86400"}
        return FileResponse(plotly_script(), media_type="text/javascript", headers=headers)

    app.mount("/static", StaticFiles(directory=FOLDER))
