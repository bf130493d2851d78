"""Panels of real daily returns in percent."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from tempervol.engine.arrays import Floats
from tests.support.reference import file

TEN_STOCKS = ["AAPL", "MSFT", "JPM", "BAC", "XOM", "CVX", "KO", "PEP", "JNJ", "PFE"]
_DAYS = 2500


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(file(f"data/{name}"), index_col=0)


def reference() -> dict[str, Floats]:
    """Those that the targets are set on."""
    stocks = table("us_stocks.csv.gz")
    tables = {
        "industries": table("industries.csv"),
        "ten US stocks": stocks[TEN_STOCKS],
        "every fourth US stock": stocks.iloc[:, ::4],
        "Europe": table("europe_stocks.csv.gz"),
        "all US stocks": stocks,
    }
    return {name: each.to_numpy()[-_DAYS:] for name, each in tables.items()}


def others() -> dict[str, Floats]:
    """Other markets and kinds of asset, over the days that all of a panel's series have."""
    bars = {path.stem: table(f"ohlc/{path.name}") for path in sorted(file("data/ohlc").iterdir())}
    closes = pd.DataFrame({name: each["close"] for name, each in bars.items()}).sort_index()
    mixed = ["SPY", "N225", "BTC-USD", "EURUSD", "XAUUSD"]
    rates = table("downloads/ecb_eurofxref-hist.zip").sort_index()
    floating = rates.loc["2008":"2017"].dropna(axis=1).drop(columns=["BGN", "DKK"])
    indices = {p.stem: table(f"realized/{p.name}") for p in sorted(file("data/realized").iterdir())}
    levels = pd.DataFrame({name: each["return"].cumsum() for name, each in indices.items()})
    tables = {
        "18 stocks": _returns(closes.drop(columns=[*mixed, "EURCHF"])),
        "currencies": _returns(floating),
        "six indices": levels.sort_index().dropna().diff(),
        "mixed assets": _returns(closes[mixed]),
        "US yields": table("us_yields.csv").loc["2015":, "DGS1":].dropna().diff().round(2),
    }
    return {name: each.dropna().to_numpy()[:_DAYS] for name, each in tables.items()}


def unseen() -> dict[str, Floats]:
    """Those that the package skfolio ships, if it is installed. No choice was made on them."""
    if not (package := find_spec("skfolio")):
        return {}
    stocks, funds = (
        _returns(pd.read_csv(Path(package.origin).parent / f"datasets/data/{name}", index_col=0))
        for name in ("sp500_dataset.csv.gz", "factors_dataset.csv.gz")
    )
    stocks = stocks.drop(columns="RRC")  # it hardly traded at first
    tables = {"1990s": stocks, "2000s": stocks.loc["2000":], "factor funds": funds}
    return {name: each.dropna().to_numpy()[:_DAYS] for name, each in tables.items()}


def _returns(prices: pd.DataFrame) -> pd.DataFrame:
    return 100 * np.log(prices.dropna()).diff()
