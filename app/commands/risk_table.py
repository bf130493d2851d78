"""Prints a model's overview for people. Returns are in percent, and levels in their own unit."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tempervol.commands.reading import for_terminal

_COLOURS = {
    "sound": "green",
    "pass": "green",
    "caution": "yellow",
    "borderline": "yellow",
    "unreliable": "red",
    "fail": "red",
    "untested": "default",
}


def print_risk(overview: dict[str, Any]) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    model, verdict, as_of = overview["model"], overview["verdict"], overview["risk"]["as_of"]
    span = "the next return" if overview["horizon"] == 1 else f"the next {overview['horizon']}"
    after = as_of["time"] or f"row {as_of['t']:,}"
    console.print(
        f"\nRisk of {span}{' returns' * (overview['horizon'] > 1)} after {after}", style="bold"
    )
    console.print(f"{model['observations']:,} returns, kind {model['kind']}, seed {model['seed']}")
    console.print(_figures(overview))
    headline = Text(f"{verdict['headline']}.", f"bold {_COLOURS[verdict['grade']]}")
    console.print(Text.assemble(headline, " ", verdict["reason"]))
    if overview["backtest"]["scored"]:
        console.print(_tests(verdict["checks"]))
    for warning in model["warnings"]:
        console.print(Text.assemble(("Warning: ", "yellow"), for_terminal(warning["detail"])))


def _figures(overview: dict[str, Any]) -> Table:
    model, level = overview["model"], f"{overview['level'] * 100:g}%"

    def figures(risk: dict[str, Any]) -> list[str]:
        return [_shown(model, risk[name], risk.get("name")) for name in ("var", "es", "volatility")]

    headings = ["", f"VaR {level}", f"ES {level}", "Volatility"]
    if "panel" not in overview:
        (name,) = overview["file"]["columns"]
        return _table(headings, [[for_terminal(name), *figures(overview["risk"])]])
    panel = overview["panel"]
    rows = [
        ["Equal weights", *figures(overview["risk"])],
        ["Minimum variance", *figures(panel["min_variance"])],
        [],
    ]
    if (more := panel["active"] - len(panel["series"])) > 0:
        rows.insert(2, [f"({more} series are not listed)"])
    for each in panel["series"]:
        shares = each["es_contribution"] / overview["risk"]["es"], each["min_variance_weight"]
        rows.append([each["name"], *figures(each), *(f"{share:z.1%}" for share in shares)])
    return _table([*headings, "Share of ES", "Min. var. weight"], rows)


def _shown(model: dict[str, Any], value: float, series: str | None = None) -> str:
    posted = model["input"].get(series) if isinstance(model["input"], dict) else model["input"]
    if model["unit"] == "absolute" or posted == "levels":
        return _amount(value)
    return _amount(value * (100 if model["unit"] == "decimal" else 1)) + "%"


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def _tests(checks: Sequence[dict[str, Any]]) -> Table:
    rows: list[list[str | Text]] = [
        [
            check["question"],
            Text(check["outcome"], _COLOURS[check["outcome"]]),
            "" if check["p_value"] is None else _p_value(check["p_value"]),
        ]
        for check in checks
    ]
    return _table(["Test", "Result", "p-value"], rows)


def _p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def _table(headings: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for place, heading in enumerate(headings):
        table.add_column(heading, justify="right" if place else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(cell) if isinstance(cell, str) else cell for cell in row))
    return table
