"""A client for a running service. It needs only httpx, and uses pandas if that is installed.

with Client("http://localhost:8000") as client:
    client.create_model("demo", unit="percent")
    client.append("demo", returns)
    client.var("demo")["var"]
"""

from tempervol.client.answers import BookRisk, Event, Imported, Model, PortfolioRisk, Reply, Risk
from tempervol.client.calls import Client
from tempervol.client.connection import ApiError

__all__ = [
    "ApiError",
    "BookRisk",
    "Client",
    "Event",
    "Imported",
    "Model",
    "PortfolioRisk",
    "Reply",
    "Risk",
]
