"""The kinds of model, for the settings, the command line and the dashboard alike."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    """The flags say which files it can be fitted to with no further settings."""

    title: str
    one_series: bool = False
    panel: bool = False
    measures: bool = False  # for one series, it takes a `measure` and a `seasonality`


KINDS = {
    "auto": Kind("Recommended", one_series=True, panel=True, measures=True),
    "sv": Kind("Stochastic volatility", one_series=True, measures=True),
    "switching_sv": Kind("Two regimes", one_series=True),
    "factor_sv": Kind("Factor model", panel=True),
    "ensemble": Kind("Ensemble"),
}


def offered(*, panel: bool) -> list[str]:
    """For a file with several columns, or with one. The first is the default."""
    return [name for name, kind in KINDS.items() if (kind.panel if panel else kind.one_series)]
