"""Routes for whoever runs the service."""

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from tempervol.api.common import TheService

router = APIRouter(tags=["Operations"])


@router.get("/healthz")
async def alive() -> dict[str, str]:
    return {"status": "ok"}


@router.get("/readyz")
def ready(service: TheService) -> dict[str, str]:
    """A 503 while the database cannot be reached."""
    service.database.check()
    return {"status": "ok"}


@router.get("/metrics", response_class=Response)
def metrics(service: TheService) -> Response:
    """For Prometheus."""
    return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_LATEST)
