"""The stress tests of a report, whose reader cannot choose any."""

import math
from typing import Any

from tempervol.engine.data.units import PERCENT_PER
from tempervol.service.analysis import forecasts, stress
from tempervol.service.analysis.snapshot import Pinned
from tempervol.service.schemas.queries import RiskQuery
from tempervol.service.schemas.specs import stored_spec

_MOST_SHOCKS, _STANDARD_DEVIATIONS = 3, 4


def set_shocks(service: Pinned, book: dict[str, Any], horizon: int) -> list[dict[str, Any]]:
    """The series that add most to the book's ES, each moved in the direction that loses more."""
    spec, positions = stored_spec(service.model.settings), book["definition"]["positions"]
    parts = book["risk"]["contributions"]
    ranked = sorted(positions, key=lambda name: -parts[name]["es"])
    shocks = []
    for series in [*dict.fromkeys(positions[n].get("series") or n for n in ranked)][:_MOST_SHOCKS]:
        asked = RiskQuery(horizon=horizon, series=series if spec.columns else None)
        size = _STANDARD_DEVIATIONS * forecasts.tail_risk(service, spec.id, asked, None).volatility
        is_level = spec.changes[spec.names.index(series)] == "absolute"
        if not is_level:
            size = -100 * math.expm1(-size * PERCENT_PER[spec.unit] / 100)
        size = float(f"{size:.2g}") if is_level else min(float(f"{size:.2g}"), 99)
        either = [
            {"series": series, "shock": shock, "is_level": is_level}
            | stress.stress(
                service,
                spec.id,
                book["definition"]["name"],
                stress.Scenario(shocks={series: shock}),
                stress.StressQuery(horizon=horizon),
            ).model_dump(include={"expected_pnl", "lower", "upper"})
            for shock in (-size, size)
        ]
        shocks.append(min(either, key=lambda each: each["expected_pnl"]))
    return shocks
