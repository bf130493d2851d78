"""The examples that Swagger UI fills in. They run in the order of the page."""

from typing import Any

from fastapi.openapi.models import Example

_RETURNS = (0.42, -0.87, 0.15, 1.31, -0.56, -1.94, 0.73, 0.28, -0.11, 0.95, -0.64, 0.37)
_DAYS = (5, 6, 7, 8, 9, 12, 13, 14, 15, 16, 19, 20)


def _examples(**bodies: tuple[str, Any]) -> dict[str, Example]:
    return {name: Example(summary=text, value=body) for name, (text, body) in bodies.items()}


MODELS = _examples(
    returns=(
        "Daily returns in percent",
        {"id": "demo", "kind": "sv", "unit": "percent", "seed": 1},
    ),
    auto=("The recommended forecaster", {"id": "best", "kind": "auto", "unit": "percent"}),
    portfolio=(
        "The recommended forecaster of several series",
        {"id": "portfolio", "kind": "auto", "unit": "percent", "series": ["A", "B", "C"]},
    ),
    panel=(
        "Three series and a factor",
        {"id": "panel", "kind": "factor_sv", "unit": "percent", "series": ["A", "B", "C"]},
    ),
    prices=("Closing prices", {"id": "BRK.B", "kind": "sv", "unit": "decimal", "input": "prices"}),
)

_HISTORY = [
    {"time": f"2026-01-{day:02d}", "value": value}
    for day, value in zip(_DAYS, _RETURNS, strict=True)
]
OBSERVATIONS = _examples(
    history=("A short, made-up history", {"observations": _HISTORY}),
    row=("The next day's return", {"time": "2026-01-21", "value": -0.31}),
)

FUTURES = _examples(none=("The demo model has no covariates", {"covariates": {}}))
WEIGHTS = _examples(demo=("All in the one series", {"weights": {"demo": 1}}))
BOOKS = _examples(
    long=("$100,000 of the one series", {"currency": "USD", "positions": {"demo": {"value": 1e5}}})
)
STRESSES = _examples(
    shock=("A fall of 10%", {"shocks": {"demo": -10}}),
    replay=("A past week", {"from": "2026-01-12", "to": "2026-01-16"}),
)
MANY = _examples(
    closes=(
        "A row for each of two models",
        {
            "observations": [
                {"model": "demo", "time": "2026-01-22", "value": 0.58},
                {"model": "BRK.B", "time": "2026-01-22", "value": 471.25},
            ]
        },
    )
)
CORRECTIONS = _examples(value=("Another value for the third row", {"value": 0.51}))
EXPORTS = _examples(
    small=(
        "A model of two rows",
        {
            "format": "tempervol-model",
            "version": 1,
            "settings": {"id": "moved", "kind": "sv", "unit": "percent", "seed": 1},
            "batch": 0,
            "observations": [{"t": t, **row} for t, row in enumerate(_HISTORY[:2], 1)],
        },
    )
)
