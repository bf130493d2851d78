"""Panels of real daily returns in percent, and simulated ones whose covariance is known."""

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


def _returns(prices: pd.DataFrame) -> pd.DataFrame:
    return 100 * np.log(prices.dropna()).diff()
