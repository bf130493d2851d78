"""Puts the studies' tables and plots into the docs."""

import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from tempervol.engine.arrays import Floats

DOCS = Path(__file__).parent.parent.parent / "docs"

Draws = tuple[Mapping[str, Floats], Floats | None]  # by name, and any weights


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(marker: str, text: str) -> None:
    page, opening, closing = DOCS / "reproduction.md", f"<!-- {marker} -->", f"<!-- /{marker} -->"
    pattern, block = f"{opening}.*{closing}", f"{opening}\n{text}\n{closing}"
    page.write_text(re.sub(pattern, lambda _: block, page.read_text(), flags=re.DOTALL))


@contextmanager
def plot(name: str, columns: int, rows: int = 1) -> Iterator[list[Any]]:
    figure = Figure(figsize=(9, 2.7 * rows), layout="constrained")
    axes = list(np.ravel(figure.subplots(rows, columns)))
    yield axes
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=90)


def densities(name: str, parameters: Sequence[str], runs: Mapping[str, Draws]) -> None:
    with plot(name, len(parameters)) as axes:
        for axis, parameter in zip(axes, parameters, strict=True):
            pooled = np.concatenate([draws[parameter].ravel() for draws, _ in runs.values()])
            x = np.linspace(*np.quantile(pooled, [0.001, 0.999]), 200)
            for label, (draws, weights) in runs.items():
                axis.plot(
                    x, stats.gaussian_kde(draws[parameter].ravel(), weights=weights)(x), label=label
                )
            axis.set(title=parameter, yticks=[])
            axis.locator_params("x", nbins=3)
        axes[-1].legend(fontsize=7, frameon=False)


def mean_and_sd(run: Draws, name: str) -> str:
    values = run[0][name].ravel()
    mean = np.average(values, weights=run[1])
    sd = np.sqrt(np.average((values - mean) ** 2, weights=run[1]))
    return f"{mean:.4f} ({sd:.4f})"


def core_seconds(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def fitted(model: Any, returns: Floats, **inputs: Floats) -> tuple[Any, int, float]:
    """A batch fit, its stages, and its core seconds."""
    stages: list[int] = []
    fit, cost = core_seconds(
        lambda: model.fit(returns, on_stage=lambda n, _: stages.append(n), **inputs)
    )
    return fit, len(stages), cost
