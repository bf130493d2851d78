"""Prints a model's overview for people. Returns are in percent, and levels in their own unit."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tempervol.commands.reading import for_terminal

_MOST_POSITIONS = 30
_USES = {
    "range": "It also reads each row's high and low.",
    "realized_variance": "It also reads each row's realized variance.",
    "time_of_day": "It follows the pattern of volatility by time of day.",
}
_COLOURS = {
    "sound": "green",
    "pass": "green",
    "caution": "yellow",
    "borderline": "yellow",
    "unreliable": "red",
    "fail": "red",
    "untested": "default",
}


def summary(overview: dict[str, Any]) -> dict[str, Any]:
    """For programs: the answer of `/var`, and what supports it."""
    model = overview["model"]
    found = {
        **overview.get("risk", {}),
        **{name: model[name] for name in ("warnings", "kind", "seed", "observations")},
        **{name: model[name] for name in ("input", "measure", "seasonality") if model.get(name)},
        **{
            name: overview[name]
            for name in ("verdict", "backtest", "file", "short")
            if name in overview
        },
    }
    if "panel" in overview:
        found["series"] = {each["name"]: each for each in overview["panel"]["series"]}
    if book := overview.get("book"):
        tested = {name: each for name, each in book["backtest"].items() if name != "rows"}
        others = {name: book[name] for name in ("verdict", "problem") if name in book}
        found["book"] = {**book.get("risk", {}), "backtest": tested, **others}
    return found


def print_risk(overview: dict[str, Any]) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    model, verdict, as_of = overview["model"], overview["verdict"], overview["risk"]["as_of"]
    noun, horizon = "change" if model["input"] == "levels" else "return", overview["horizon"]
    span = f"the next {noun}" if horizon == 1 else f"the next {horizon} {noun}s"
    after = as_of["time"] or f"row {as_of['t']:,}"
    console.print(f"\nRisk of {span} after {after}", style="bold")
    console.print(f"{model['observations']:,} {noun}s, kind {model['kind']}, seed {model['seed']}")
    for used in filter(None, (model.get("measure"), model.get("seasonality"))):
        console.print(_USES[used])
    if "book" in overview:
        _print_book(console, overview["book"], overview["level"])
        console.print("\nThe model", style="bold")
    console.print(_figures(overview))
    if (fraction := _share_of_value(overview)) is not None:
        console.print(f"These are log returns. The VaR is {fraction:.1%} of a position's value.")
    for note in _notes_on_levels(overview):
        console.print(note)
    console.print(_verdict(verdict))
    if overview["backtest"]["scored"]:
        console.print(_tests(verdict["checks"]))
    of_book = overview.get("book", {}).get("risk", {}).get("warnings", [])
    codes = {warning["code"] for warning in model["warnings"]}
    for warning in [*model["warnings"], *(w for w in of_book if w["code"] not in codes)]:
        console.print(Text.assemble(("Warning: ", "yellow"), for_terminal(warning["detail"])))


def _notes_on_levels(overview: dict[str, Any]) -> Iterator[str]:
    model = overview["model"]
    if model["input"] == "levels" or _is_mixed(model):
        yield "A level's figures are in its own unit, and its VaR is of a fall."
    if model["input"] == "levels" and "short" in overview:
        rise = _amount(overview["short"]["var"])
        yield f"A bond loses when its yield rises. The VaR of a rise is {rise}."
    if _is_mixed(model) and "book" not in overview:
        yield "Levels and returns do not add up. For the risk of holding them, give --positions."


def _is_mixed(model: dict[str, Any]) -> bool:
    posted = model["input"]
    return isinstance(posted, dict) and len({each == "levels" for each in posted.values()}) > 1


def _verdict(verdict: dict[str, Any]) -> Text:
    headline = Text(f"{verdict['headline']}.", f"bold {_COLOURS[verdict['grade']]}")
    return Text.assemble(headline, " ", verdict["reason"])


def _share_of_value(overview: dict[str, Any]) -> float | None:
    """If it is not much the same as the VaR."""
    risk, per = overview["risk"], 100 if overview["model"]["unit"] == "percent" else 1
    fraction: float | None = risk.get("loss_fraction")
    return fraction if fraction and abs(risk["var"] / per - fraction) > 0.001 else None


def _print_book(console: Console, book: dict[str, Any], level: float) -> None:
    if "risk" not in book:
        console.print(for_terminal(f"The book has no risk: {book['problem']}"))
        return
    risk, names = book["risk"], ("value", "var", "es", "volatility")
    ranked = sorted(risk["contributions"].items(), key=lambda item: -abs(item[1]["es"]))
    totals = ("The book", *(_amount(risk[name]) for name in names))
    rows: list[Sequence[str | Text]] = [[Text(each, "bold") for each in totals]]
    for position, own in ranked[:_MOST_POSITIONS]:
        rows.append([for_terminal(position), *(_amount(own[name]) for name in names)])
    if len(ranked) > _MOST_POSITIONS:
        rows.append([f"({len(ranked) - _MOST_POSITIONS} smaller ones are not listed)"])
    currency, at = for_terminal(risk["currency"] or "Money"), f"{level * 100:g}%"
    console.print(_table([currency, "Value", f"VaR {at}", f"ES {at}", "Volatility"], rows))
    others = (
        ("historical_var", "VaR by historical simulation"),
        ("stressed_es", "Stressed 97.5% ES"),
    )
    told = [f"{title}: {_amount(risk[name])}." for name, title in others if risk[name] is not None]
    console.print(" ".join(["The positions' parts add up to the book's figures.", *told]))
    if "verdict" in book:
        console.print(_verdict(book["verdict"]))


def _figures(overview: dict[str, Any]) -> Table:
    model, level = overview["model"], f"{overview['level'] * 100:g}%"

    def figures(risk: dict[str, Any]) -> list[str]:
        return [_shown(model, risk[name], risk.get("name")) for name in ("var", "es", "volatility")]

    headings = ["", f"VaR {level}", f"ES {level}", "Volatility"]
    if "panel" not in overview:
        (name,) = overview["file"]["columns"] if "file" in overview else [model["id"]]
        return _table(headings, [[for_terminal(name), *figures(overview["risk"])]])
    panel = overview["panel"]
    if _is_mixed(model):
        return _table(headings, [[each["name"], *figures(each)] for each in panel["series"]])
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
    return f"{value:z,.0f}" if abs(value) >= 99.95 or not value else f"{value:#.3g}"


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
