"""The routes that tell how the service itself is doing."""

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel

from stiffwatch.api.context import ContextDep, problems
from stiffwatch.api.metrics import exposition

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"  # which every Prometheus reads

router = APIRouter()


class ServiceStatus(BaseModel):
    """The answer to a health check that has passed."""

    status: str


@router.get("/healthz")
async def alive() -> ServiceStatus:
    """The process is running."""
    return ServiceStatus(status="ok")


@router.get("/readyz", responses=problems(503))
async def ready(context: ContextDep) -> ServiceStatus:
    """Samples are being taken and stored."""
    if reason := context.status_cache.not_ready:
        raise HTTPException(503, reason)
    return ServiceStatus(status="ok")


@router.get("/metrics", response_class=PlainTextResponse, responses=problems(401, 403))
def metrics(context: ContextDep) -> Response:
    return Response(exposition(context), media_type=METRICS_TYPE)
