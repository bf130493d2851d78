"""Writes the files in this folder. They are simulated, and describe no real market."""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent
DAYS = pd.bdate_range(end="2025-12-30", periods=1000, name="Date")
rng = np.random.default_rng(7)


def volatility(steps: int) -> np.ndarray:
    """About 1, in calm and rough spells."""
    logs = np.zeros(steps)
    for t in range(1, steps):
        logs[t] = 0.98 * logs[t - 1] + 0.14 * rng.normal()
    return np.exp(logs / 2)


def shocks(steps: int = len(DAYS)) -> np.ndarray:
    return volatility(steps) * rng.standard_t(8, steps) * 0.75**0.5


def one_stock() -> pd.DataFrame:
    """Each day is a night's move, and then a walk of 78 steps."""
    steps = rng.normal(size=(len(DAYS), 79)) * np.r_[0.005, [0.012 / 78**0.5] * 78]
    walk = 60 * np.exp((steps * volatility(len(DAYS))[:, None]).cumsum()).reshape(steps.shape)
    bars = {"Open": walk[:, 0], "High": walk.max(1), "Low": walk.min(1), "Close": walk[:, -1]}
    return pd.DataFrame(bars, DAYS).round(2)


def market() -> pd.DataFrame:
    """Two American shares, oil, a share priced in euros, and the euro."""
    common = shocks()
    parts = {
        "ACME": (150, 1.1, 0.9),
        "BOLT": (40, 1.3, 1.2),
        "Oil": (70, 0.8, 1.7),
        "RHEIN": (120, 0.9, 0.9),
        "EURUSD": (1.1, 0.1, 0.4),
    }
    prices = {
        name: (start * np.exp((beta * common + own * shocks()).cumsum() / 100)).round(
            4 if name == "EURUSD" else 2
        )
        for name, (start, beta, own) in parts.items()
    }
    return pd.DataFrame(prices, DAYS)


def yields() -> pd.DataFrame:
    """In percent, to a basis point. The short one passes through zero."""
    common = shocks()
    short, long = ((0.035 * common + 0.02 * shocks()).cumsum() for _ in range(2))
    return pd.DataFrame({"2Y": short - short.min() - 0.3, "10Y": long - long.min() + 0.6}, DAYS)


def bars() -> pd.DataFrame:
    """Half-hourly closes. The first of each day includes the night."""
    pattern = np.array([4.5, 1.5, 1.2, 1, 0.9, 0.8, 0.7, 0.7, 0.8, 0.8, 0.9, 1, 1.4])
    clock = pd.timedelta_range("10:00:00", periods=len(pattern), freq="30min")
    times = pd.DatetimeIndex([day + time for day in DAYS[-100:] for time in clock], name="Time")
    returns = 0.002 * np.tile(pattern, 100) * shocks(len(times))
    return pd.DataFrame({"Close": 400 * np.exp(returns.cumsum())}, times).round(2)


if __name__ == "__main__":
    one_stock().to_csv(FOLDER / "stock.csv")
    market().to_csv(FOLDER / "market.csv")
    yields().round(2).to_csv(FOLDER / "yields.csv")
    bars().to_csv(FOLDER / "bars.csv")
