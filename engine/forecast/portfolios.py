"""Portfolios under a forecast that is a mixture of normals with factor covariances."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from tempervol.engine.arrays import Floats
from tempervol.engine.distributions.factors import factor_posterior
from tempervol.engine.forecast import mixing
from tempervol.engine.forecast.mixture import Mixture, Risk
from tempervol.engine.forecast.summaries import summarise


@dataclass(frozen=True)
class Contribution:
    """A position's part of the portfolio's risk. Over all positions they add up to the whole."""

    volatility: float
    var: float
    es: float
    share: float  # of the variance


@dataclass(frozen=True)
class Scenarios:
    """Draws of the covariance B diag(common) B' + diag(idiosyncratic), by particle."""

    loadings: Floats  # (series, factors, particles)
    idiosyncratic: Floats  # (series, draws, particles)
    common: Floats  # (factors, draws, particles)
    weights: Floats  # (particles,)

    @cached_property
    def covariance(self) -> Floats:
        scaled = self.loadings * np.sqrt(self.common.mean(axis=1) * self.weights)
        scaled = scaled.reshape(len(scaled), -1)
        return np.asarray(
            scaled @ scaled.T + np.diag(self.idiosyncratic.mean(axis=1) @ self.weights)
        )

    def predictive(self, holdings: Floats) -> Mixture:
        return mixing.from_draws(np.log(self._variances(holdings) + 1e-300), self.weights)

    def contributions(self, holdings: Floats, law: Mixture, risk: Risk) -> list[Contribution]:
        """Euler's allocation: each position's expected loss, given that the portfolio's is at or
        beyond the VaR. Within a scenario that is the position's beta times the portfolio's."""
        variances, exposures = self._variances(holdings), self._exposures(holdings)
        closeness = -0.5 * risk.quantile**2 / variances
        density = self.weights * np.exp(closeness - closeness.max()) / np.sqrt(variances)

        def shares(emphasis: Floats) -> Floats:
            common = np.einsum(
                "skm,km->s", self.loadings, exposures * (self.common * emphasis).sum(1)
            )
            parts = holdings * (
                common + holdings * np.einsum("sdm,dm->s", self.idiosyncratic, emphasis)
            )
            return np.asarray(parts / parts.sum())

        overall = shares(np.broadcast_to(self.weights, variances.shape))
        columns = (
            law.volatility * overall,
            risk.var * shares(density / variances),
            risk.es * shares(density),
            overall,
        )
        return [Contribution(*row) for row in np.transpose(columns).tolist()]

    def volatility_bands(self, probabilities: Sequence[float]) -> Floats:
        """Quantiles of each series' unknown volatility, shaped (series, probabilities)."""
        variances = self.idiosyncratic + np.einsum(
            "skm,kdm->sdm", np.square(self.loadings), self.common
        )
        draws, weights = (
            variances.reshape(len(variances), -1),
            np.tile(self.weights, len(self.idiosyncratic[0])),
        )
        summaries = summarise(np.sqrt(draws), weights / weights.sum())
        return np.array([[each.quantiles[level] for level in probabilities] for each in summaries])

    def first_draws(self, count: int) -> Self:
        return type(self)(
            self.loadings, self.idiosyncratic[:, :count], self.common[:, :count], self.weights
        )

    def _exposures(self, holdings: Floats) -> Floats:
        return np.asarray(np.einsum("s,skm->km", holdings, self.loadings))

    def _variances(self, holdings: Floats) -> Floats:
        common = np.einsum("km,kdm->dm", np.square(self._exposures(holdings)), self.common)
        return np.asarray(common + np.einsum("s,sdm->dm", np.square(holdings), self.idiosyncratic))


def series_scores(scenarios: Scenarios, values: Floats) -> Floats:
    """For the series that are not NaN: v and the log predictive, alone and then given the others.

    The result is shaped (4, those series).
    """
    seen, (_, draws, _) = ~np.isnan(values), scenarios.idiosyncratic.shape
    y, loadings = values[seen, None], np.tile(scenarios.loadings[seen], draws)
    idiosyncratic = scenarios.idiosyncratic[seen].reshape(len(y), -1)
    common = scenarios.common.reshape(len(scenarios.common), -1)
    log_weights = np.log(np.tile(scenarios.weights, draws) + 1e-300)
    alone = idiosyncratic + np.einsum("skm,km->sm", np.square(loadings), common)

    mean, covariance = factor_posterior(loadings, 1 / idiosyncratic, 1 / common, y)
    pulls = (
        y - np.einsum("skm,km->sm", loadings, mean)
    ) / idiosyncratic  # the precision matrix times y
    blur = np.einsum("skm,skm->sm", loadings, np.einsum("mkj,sjm->skm", covariance, loadings))
    given = np.minimum(idiosyncratic / np.maximum(1 - blur / idiosyncratic, 1e-12), alone)
    log_size = (
        np.log(idiosyncratic).sum(0) + np.log(common).sum(0) - np.linalg.slogdet(covariance)[1]
    )
    joint = log_weights - 0.5 * (log_size + (y * pulls).sum(axis=0))
    others = joint + 0.5 * (np.log(given) + np.square(pulls) * given)
    return np.concatenate(
        (_scores(y, alone, log_weights[None]), _scores(pulls * given, given, others))
    )


def _scores(errors: Floats, variances: Floats, log_weights: Floats) -> Floats:
    log_weights = log_weights - _log_total(log_weights)[:, None]
    z = errors / np.sqrt(variances)
    side = np.where((np.exp(log_weights) * z).sum(axis=1) > 0, -1.0, 1.0)
    log_tail = np.minimum(_log_total(log_weights + special.log_ndtr(side[:, None] * z)), -1e-16)
    density = _log_total(log_weights - 0.5 * (z * z + np.log(2 * np.pi * variances)))
    return np.array([side * special.ndtri_exp(log_tail), density])


def _log_total(logs: Floats) -> Floats:
    peak = logs.max(axis=1)
    return np.asarray(peak + np.log(np.exp(logs - peak[:, None]).sum(axis=1)))
