"""Routes for whoever runs the service."""

from fastapi import APIRouter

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
