"""Series that were added to a panel. A row need not name them, and then has no key for them."""

from collections.abc import Mapping
from typing import Any

from tempervol.engine import ModelWarning
from tempervol.service.schemas.specs import AutoPanelSpec, BaseSpec

Json = dict[str, Any]


def joined_at(spec: BaseSpec) -> Mapping[str, int]:
    """Each one, and the t after which it joined."""
    return spec.joined if isinstance(spec, AutoPanelSpec) else {}


def by(settings: Json, last: int) -> Json:
    """For a model whose rows after `last` are withdrawn: its series must take the next ones."""
    if not settings.get("joined"):
        return settings
    return {**settings, "joined": {name: min(t, last) for name, t in settings["joined"].items()}}


def over(stored: Json, posted: Json) -> Json:
    """The data of a row that is posted again, with the stored values of series that it omits."""
    if "values" not in posted:
        return posted
    return {**posted, "values": stored["values"] | posted["values"]}


def repeats(stored: Json, posted: Json) -> bool:
    """Whether a row that is posted again says nothing new."""
    if "values" not in posted:
        return stored == posted
    gaps = {"values": dict.fromkeys(posted["values"])}
    return over(gaps, stored) == over(stored, posted)


def are_scored(spec: BaseSpec, names: set[str]) -> bool:
    """Whether a row's result can have the scores of just these series."""
    return names | {*joined_at(spec)} == {*(spec.columns or ())}


def unnamed_series(spec: BaseSpec, t: int, data: Json) -> list[ModelWarning]:
    """About a model's latest row."""
    absent = [n for n, first in joined_at(spec).items() if first < t and n not in data["values"]]
    if not absent:
        return []
    listed = ", ".join(absent[:10]) + (", ..." if len(absent) > 10 else "")
    detail = (
        f"The row t={t} does not name the added series {listed}, so it counts as missing there. "
        "Name each series in every row, with null for a missing value."
    )
    return [ModelWarning("series_not_posted", detail)]
