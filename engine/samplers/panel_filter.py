"""Learns a panel row by row: the market, the betas, the volatilities and then the correlations.

Each part takes those before it as known, so the whole is a modular posterior, not a joint one.
"""

import itertools
import math
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from scipy import special

from tempervol.engine.arrays import Flags, Floats, Indices, Singles
from tempervol.engine.data.listing import active_among
from tempervol.engine.distributions.scale_mixing import flatness_of, log_peak, tail_of
from tempervol.engine.forecast.common_shocks import CommonShocks
from tempervol.engine.forecast.panel_forecast import Doubts
from tempervol.engine.forecast.panel_law import PanelLaw
from tempervol.engine.lazy import cached_property
from tempervol.engine.smc.bank import Bank, Beliefs, Grid, Pooled
from tempervol.engine.smc.ledger import Ledger, widened
from tempervol.engine.smc.streams import Streams
from tempervol.engine.structures import correlation
from tempervol.engine.structures.correlation import LARGEST_SHOCK, MEMORY, Spectrum
from tempervol.engine.structures.market import BASELINES, Exposures, Market, MarketRow, rate

Part = TypeVar("Part", Bank, Beliefs, Exposures)

# The fields of a ledger's row. A log variance has a mean and a variance before the row and after.
BEFORE, AFTER, BETA, SHOCK, MARKET_ROW = slice(0, 2), slice(2, 4), 4, 5, slice(4, None)

_MARKET_GROUPS = 4  # times as many as a series has
_SERIES_A_ROW = 100  # the axes are renewed every 1 + series / this rows
_BETA_ELASTICITY = 0.1  # to a series' residual variance, against the others'
_DRAWS = 128
_JUMPS = 1.03  # makes up for the caps on the residuals' squares
_OPTIMISM_LIFE, _LEAST_OPTIMISM = 100, 0.9
_MARGIN = 1.07  # on that portfolio's variance: its losses are more skewed than its beta implies
# Half lives ahead: of the variance over its baseline, and of that over its long-run level.
_MARKET_LIVES, _RESIDUAL_LIVES = (12, 60), (6, 150)


def _grid(points: list[tuple[float, float, float, float]]) -> Grid:
    phi, spread, nu, prior = np.array(points).T.copy()
    return Grid(phi, spread, nu, np.log(prior), log_peak(nu), flatness_of(1 / nu))


SERIES_GRID = _grid(
    [
        (0.8, 0.5, 4.5, 1),
        (0.8, 0.5, 9, 1),
        (0.95, 0.25, 5, 1),
        (0.9, 0.2, 25, 0.5),
        (0.96, 0.7, 4.5, 0.3),
        (0.96, 0.5, 12, 0.3),
    ]
)
_MARKET_POINTS = [(0.95, 0.25, 20.0), (0.9, 0.3, 7.0), (0.9, 0.6, 8.0)]
MARKET_GRID = _grid(
    [(*point, math.exp(lean)) for lean, point in itertools.product(BASELINES[:, 3], _MARKET_POINTS)]
)
MARKET_LEANS = BASELINES[:, 3].repeat(len(_MARKET_POINTS))


class Step(NamedTuple):
    """How the tempering of a row went, in the cloud where it went worst."""

    stages: int = 0
    ess: float = 1.0  # as a share of its particles


@dataclass(frozen=True)
class Head:
    """All that forecasts need. It covers the `members`: the series that have had a return, by their
    places in the model, in the order in which they came."""

    members: Indices
    market: Market
    market_beliefs: Beliefs
    exposures: Exposures
    beliefs: Beliefs
    spectrum: Spectrum
    ratios: Floats  # of the variance along each axis to its first guess
    optimism: float  # the minimum-variance portfolio's mean square, over its plain forecast

    @cached_property
    def active(self) -> Flags:
        return active_among(self.exposures.counts, self.exposures.idle)

    @cached_property
    def market_baselines(self) -> Floats:
        return self.market.baselines.repeat(len(_MARKET_POINTS))[None]

    @cached_property
    def market_ahead(self) -> Pooled:
        return self.market_beliefs.ahead(MARKET_GRID, np.log(self.market_baselines))

    @cached_property
    def ahead(self) -> Pooled:
        """Of the residuals, over their baselines."""
        return self.beliefs.ahead(SERIES_GRID)

    @cached_property
    def variance(self) -> float:
        """The market's."""
        return float(self.market_ahead.variance[0])

    @cached_property
    def news(self) -> Floats:
        """Each residual's log variance over its baseline, shared between close series."""
        return self.spectrum.neighbours @ np.log(self.ahead.variance)

    @cached_property
    def axis_variances(self) -> Floats:
        return self.spectrum.variances(self.ratios)

    @cached_property
    def common(self) -> CommonShocks:
        return CommonShocks(float(tail_of(self.market_ahead.flatness[0])), self.market.asymmetry)

    @cached_property
    def betas(self) -> Floats:
        tilt = np.exp(_BETA_ELASTICITY * (self.news - self.news.mean()))
        return np.asarray(self.exposures.betas(self.market.affinity) * tilt)

    @cached_property
    def residual_variances(self) -> Floats:
        common = self.market.common(self.variance)
        return np.asarray(self.exposures.baselines()[0] * np.exp(self.news) * common)

    @cached_property
    def law(self) -> PanelLaw:
        """Of the next row."""
        return self.law_of(self.variance, self.residual_variances, self.common, 1)

    @property
    def stretch(self) -> float:
        """Of the minimum-variance portfolio's variance."""
        return _MARGIN * max(self.optimism, _LEAST_OPTIMISM)

    @property
    def leverage(self) -> float:
        return 0.75 * float(self.market_beliefs.chances(MARKET_GRID)[0] @ MARKET_LEANS)

    def variances_ahead(self, steps: int) -> tuple[Floats, Floats]:
        """The market's, shaped (steps,), and the residuals', (steps, series)."""
        ages = np.arange(steps)[:, None]

        def path(now: Any, baseline: Any, long_run: Any, lives: tuple[int, int]) -> Floats:
            quick, slow = (0.5 ** (ages / life) for life in lives)
            return np.asarray(long_run * (baseline / long_run) ** slow * (now / baseline) ** quick)

        present, long_run = self.exposures.baselines()
        return (
            path(self.variance, self.market.medium, 1.0, _MARKET_LIVES)[:, 0],
            path(self.residual_variances, present, long_run, _RESIDUAL_LIVES),
        )

    def law_ahead(self, horizon: int, cumulative: bool) -> PanelLaw:
        """Of the sum of the next rows, or else of the last of them."""
        market, residuals = self.variances_ahead(horizon)
        if not cumulative:
            market[:-1], residuals[:-1] = 0, 0
        common, steps = self.common.summed(market, self.leverage), horizon if cumulative else 1
        return self.law_of(market.sum(), residuals.sum(axis=0), common, steps)

    def law_of(
        self, variance: float, residuals: Floats, common: CommonShocks, steps: int
    ) -> PanelLaw:
        counts, sizes = self.exposures.counts, self.exposures.sizes
        # A few returns may be small by chance, the more likely so if the other series' are larger.
        doubt = np.clip(np.median(sizes) / sizes, 1, np.exp(5 / counts**1.5))
        doubt = np.sqrt(doubt * (counts + 1.5) / (counts - 0.5))
        along = self.axis_variances
        flatness = self.ahead.flatness / self.common.flatness * np.exp(-0.25 / counts)
        plain = PanelLaw(
            loadings=self.betas * doubt * math.sqrt(variance),
            scales=doubt * np.sqrt(_JUMPS * residuals / (self.spectrum.squared_axes @ along)),
            axes=self.spectrum.axes,
            sizes=np.sqrt(along),
            tails=tail_of(flatness),
            common=common,
            active=self.active,
            stretch=np.zeros(len(counts)),
            steps=steps,
        )
        market = self.exposures.market_weights(self.betas, self.active)
        return plain.stretched(self.stretch, market)

    @cached_property
    def doubts(self) -> Doubts:
        posterior = self.market_ahead.log_variance, self.ahead.log_variance
        rows = np.append(self.market.rows, self.exposures.counts)
        noise = self.market_beliefs.noise(MARKET_GRID), self.beliefs.noise(SERIES_GRID)
        doubts = np.concatenate(posterior) + 2 / rows, np.concatenate(noise)
        return Doubts(*doubts, min(self.market.rows, correlation.EFFECTIVE_ROWS))

    def draws(self, rng: np.random.Generator) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Of the market's parameters, and of the members'. A loading is a series' move when the
        market's is one standard deviation, as forecast for the next row."""
        grid, points = MARKET_GRID, self.market_beliefs.points(MARKET_GRID, _DRAWS, rng)[0]
        market = {"phi": grid.phi, "tau2": grid.tau2, "nu": grid.nu, "asymmetry": MARKET_LEANS}
        own = {}
        if len(self.members):
            own["nu"] = SERIES_GRID.nu[self.beliefs.points(SERIES_GRID, _DRAWS, rng)]
            scores = special.ndtri((rng.permutation(_DRAWS) + 0.5) / _DRAWS)
            errors = np.outer(np.sqrt(self.exposures.beta_variances()), scores)
            own["loading"] = (self.betas[:, None] + errors) * math.sqrt(self.variance)
        return {name: values[points] for name, values in market.items()}, own


@dataclass(frozen=True)
class PanelFilter:
    """The head, and what else it takes to learn from another row."""

    head: Head
    market_bank: Bank
    bank: Bank
    market_ledger: Ledger
    ledger: Ledger

    @classmethod
    def start(cls, groups: int, streams: Streams) -> Self:
        """Each of a series' clouds has 16 particles for each of the `groups`."""
        rng = streams.start()
        market_bank, market_beliefs = Bank.start(MARKET_GRID, 1, _MARKET_GROUPS * groups, rng)
        bank, beliefs = Bank.start(SERIES_GRID, 0, groups, rng)
        none, members = np.empty(0), np.empty(0, np.intp)
        parts = Exposures.start(0), beliefs, Spectrum(np.empty((0, 0)), none, none)
        head = Head(members, Market(), market_beliefs, *parts, np.empty((2, 0)), 1.0)
        return cls(head, market_bank, bank, Ledger(), Ledger())

    @cached_property
    def shocks(self) -> Singles:
        """The latest standardised residuals, clipped, shaped (rows, members)."""
        return self.ledger.last(MEMORY, len(self.head.members), SHOCK)

    def after(self, row: Floats, copies: Flags, streams: Streams) -> tuple[Self, Step]:
        """`row` has a value for every series of the model, or NaN. An empty row changes nothing.

        `copies` of other series' values are learned from, but keep no series active.
        """
        if np.isnan(row).all():
            return self, Step()
        old, rng = self.head, streams.stage(1)
        known, newcomers = len(old.members), ~np.isnan(row)
        newcomers[old.members] = False
        members = np.append(old.members, np.flatnonzero(newcomers))
        values, added = row[members], len(members) - known
        exposures, bank, beliefs = old.exposures, self.bank, old.beliefs
        if added:
            fresh = Bank.start(SERIES_GRID, added, bank.weights.shape[1], streams.start())
            exposures = _joined(exposures, Exposures.start(added))
            bank, beliefs = _joined(bank, fresh[0]), _joined(beliefs, fresh[1])

        def padded(part: str) -> Floats:
            return np.append(getattr(old, part) if known else [], np.zeros(added))

        common, news = old.market.common(old.variance), padded("news")
        forecasts = np.square(padded("betas")) * old.variance + padded("residual_variances")
        exposures = exposures.sized(values, forecasts, copies[members])
        betas = exposures.betas(old.market.affinity)
        variances = exposures.baselines()[0] * np.exp(news) * common
        value, residuals = exposures.split(values, betas, variances, padded("active") > 0)
        squares = np.square(residuals) / variances
        affinity = exposures.affinity(betas, old.market.affinity)
        market, unit = old.market.after(
            value, old.variance, common * squares[~np.isnan(squares)], affinity
        )
        shared = MarketRow(value, old.variance, common, old.market.affinity, unit)

        market_bank, market_beliefs, *market_step = self.market_bank.advance(
            MARKET_GRID, old.market_beliefs, np.array([value**2]), old.market_baselines, rng
        )
        now = market_beliefs.now(MARKET_GRID, np.log(old.market_baselines))
        market_entry = np.vstack((old.market_ahead[1:3], now[1:3], np.array(shared)[:, None]))
        series, entry, step = _Series(exposures, bank, beliefs).after(
            shared, betas, residuals, variances, rng
        )

        ratios, optimism = old.ratios, old.optimism
        if known:
            shocks = entry[SHOCK, :known].astype(float)
            ratios = old.spectrum.ratios_after(ratios, old.axis_variances, shocks, market.rows)
            optimism = _optimism_after(old, values[:known])
        earlier = widened(self.shocks[1 - MEMORY :], len(members)) if known else entry[:0]
        recent, spectrum = np.vstack((earlier, entry[SHOCK])), old.spectrum
        if added or market.rows % (1 + len(members) // _SERIES_A_ROW) == 0:
            spectrum = Spectrum.of(recent, market.rows)
        ratios = correlation.ratios_for(len(members), ratios) if added else ratios
        own = series.exposures, series.beliefs, spectrum, ratios, optimism
        following = type(self)(
            Head(members, market, market_beliefs, *own),
            market_bank,
            series.bank,
            self.market_ledger.plus(market_entry.astype(np.float32)),
            self.ledger.plus(entry),
        )
        vars(following)["shocks"] = recent  # saves reading the ledger again
        return following, Step(max(step.stages, int(market_step[0])), min(step.ess, market_step[1]))

    def with_member(
        self, place: int, history: Floats, copies: Flags, rng: np.random.Generator
    ) -> Self:
        """Learn one more series against the market as it was. `history` has its value, or NaN, in
        each row that was not empty."""
        old, ledger, groups = self.head, Ledger(), self.bank.weights.shape[1]
        series = _Series(Exposures.start(1), *Bank.start(SERIES_GRID, 1, groups, rng))
        rows = self.market_ledger.last(len(history), 1)[:, MARKET_ROW, 0].tolist()
        steps = zip(history[:, None], copies[:, None], map(MarketRow._make, rows), strict=True)
        for values, copied, row in steps:
            exposures = series.exposures
            if np.isnan(values[0]) and not exposures.counts[0]:
                ledger = ledger.plus(np.full((SHOCK + 1, 1), np.nan, np.float32))
                continue
            factor = series.beliefs.ahead(SERIES_GRID).variance * row.common
            forecasts = np.square(exposures.betas(row.affinity)) * row.variance
            forecasts += exposures.baselines()[0] * factor
            exposures = exposures.sized(values, forecasts, copied)
            betas, variances = exposures.betas(row.affinity), exposures.baselines()[0] * factor
            series, entry, _ = series._replace(exposures=exposures).after(
                row, betas, values - betas * row.value, variances, rng
            )
            ledger = ledger.plus(entry)
        count, ledger = len(old.members) + 1, self.ledger.beside(ledger, len(old.members))
        head = replace(
            old,
            members=np.append(old.members, place),
            exposures=_joined(old.exposures, series.exposures),
            beliefs=_joined(old.beliefs, series.beliefs),
            spectrum=Spectrum.of(ledger.last(MEMORY, count, SHOCK), old.market.rows),
            ratios=correlation.ratios_for(count, old.ratios),
        )
        return replace(self, head=head, bank=_joined(self.bank, series.bank), ledger=ledger)


class _Series(NamedTuple):
    """The parts that each series has to itself."""

    exposures: Exposures
    bank: Bank
    beliefs: Beliefs

    def after(
        self,
        row: MarketRow,
        betas: Floats,
        residuals: Floats,
        variances: Floats,
        rng: np.random.Generator,
    ) -> tuple["_Series", Singles, Step]:
        """Also returns the row of the ledger."""
        baselines = self.exposures.baselines()[0] * row.common
        bank, beliefs, stages, ess = self.bank.advance(
            SERIES_GRID, self.beliefs, np.square(residuals), baselines[:, None], rng
        )
        logs = np.log(baselines)[:, None]
        before, now = self.beliefs.ahead(SERIES_GRID, logs), beliefs.now(SERIES_GRID, logs)
        shocks = np.clip(residuals / np.sqrt(variances), -LARGEST_SHOCK, LARGEST_SHOCK)
        entry = np.array([*before[1:3], *now[1:3], betas, shocks], np.float32)
        exposures = self.exposures.after(row, betas, residuals, variances)
        return _Series(exposures, bank, beliefs), entry, Step(stages, ess)


def _optimism_after(head: Head, values: Floats) -> float:
    """An optimiser leans on an estimate's errors, so its portfolio is riskier than it looks."""
    held = head.active & ~np.isnan(values)
    if not held.any():
        return head.optimism
    weights, variance = head.law.least_variance(held)
    square = min(float(weights[held] @ values[held]) ** 2 / variance, 16)
    step = float(rate(_OPTIMISM_LIFE, head.market.rows / 2 + 10))
    return head.optimism + step * (square * head.stretch - head.optimism)


def _joined(first: Part, second: Part) -> Part:
    names = (field.name for field in fields(first))
    return type(first)(*(np.concatenate((getattr(first, n), getattr(second, n))) for n in names))
