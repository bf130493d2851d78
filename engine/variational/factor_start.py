"""An approximation to the factor model's posterior, by variational EM, for a batch fit to start at.

It treats the loadings, each row's factors and each process as independent. It sits on one of the
posterior's mirror images.
"""

from dataclasses import dataclass

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.distributions.factors import factor_posterior
from tempervol.engine.structures.factor import Factor
from tempervol.engine.structures.gaussian import NormalStart
from tempervol.engine.structures.process import Observed
from tempervol.engine.structures.structure import Likelihood
from tempervol.engine.variational.guide import Guide, approximate_posterior, shared_guide
from tempervol.engine.variational.student import Student

_STATIC_ROUNDS, _ROUNDS = 30, 30
_REFITS = (0, 10, _ROUNDS - 1)  # the rounds at which the processes' parameters are fitted again
_WIDENING = 1.3  # of the loadings' variances, which independence understates


@dataclass(frozen=True)
class FactorStart:
    loadings: NormalStart  # for each series
    factors: Floats  # (time, K)
    factor_covariances: Floats  # (time, K, K)
    parameters: list[Student]  # for each process
    guides: list[Guide]


def approximate_factor_posterior(model: Factor, data: Likelihood) -> FactorStart:
    state = _State(model, data)
    for _ in range(_STATIC_ROUNDS):
        state.update_factors()
        state.update_loadings()
        state.hold_variances_constant()
    for done in range(_ROUNDS):
        state.update_factors()
        state.update_loadings()
        state.update_basis()
        state.update_processes(refit=done in _REFITS)
    state.update_factors()
    loadings = NormalStart(state.loadings, state.loading_precisions / _WIDENING)
    factors = state.factors, state.factor_covariances
    return FactorStart(loadings, *factors, state.parameters, state.guides)


class _State:
    factors: Floats
    factor_covariances: Floats
    loading_precisions: Floats
    parameters: list[Student]
    guides: list[Guide]

    def __init__(self, model: Factor, data: Likelihood) -> None:
        """Start from the principal components, of returns whose outliers are pulled in."""
        self.model, self.seen, self.values = model, data.exponents.T, data.values.T
        self.counts = np.maximum(self.seen.sum(axis=1, keepdims=True), 1)
        sizes = 1.3 * np.abs(self.values).sum(axis=1, keepdims=True) / self.counts
        self.sizes = np.where(sizes > 0, sizes, 1.0)
        standard = np.clip(self.values / self.sizes, -4, 4) / np.sqrt(self.counts)
        strengths, axes = np.linalg.eigh(standard @ standard.T)
        strongest = axes[:, ::-1] * np.sqrt(np.maximum(strengths[::-1], 0.01))
        self.loadings = 0.8 * self.sizes * strongest[:, : model.factors]
        self.levels = np.log(np.square(self.sizes[:, 0]) / 2)  # of the series' own log variances
        idiosyncratic = np.exp(-self.levels)[:, None] * np.ones(len(data))
        self.precisions = np.vstack(
            (idiosyncratic, np.ones((model.factors, len(data))))
        )  # (processes, time)

    def update_factors(self) -> None:
        idiosyncratic, common = self._idiosyncratic_precisions, self.precisions[self.model.series :]
        means, self.factor_covariances = factor_posterior(
            self.loadings[..., None], idiosyncratic, common, self.values
        )
        self.factors = means.T

    def update_loadings(self) -> None:
        idiosyncratic, prior = (
            self._idiosyncratic_precisions,
            self.model.loading_prior.variance(self.levels),
        )
        gram = np.einsum("st,tkj->skj", idiosyncratic, self._second_moments)
        moments = np.einsum("st,tk->sk", idiosyncratic * self.values, self.factors)
        solved = NormalStart.solve(gram, moments, prior[:, None])
        self.loadings, self.loading_precisions = solved.mean, solved.precision

    def hold_variances_constant(self) -> None:
        squares = (self._squares()[: self.model.series] * self.seen).sum(axis=1, keepdims=True)
        variances = (squares + 0.5 * np.square(self.sizes)) / (self.counts + 1)
        self.precisions[: self.model.series], self.levels = 1 / variances, np.log(variances[:, 0])

    def update_basis(self) -> None:
        """Shear and scale the factors to fit their own volatilities best. EM alone would creep."""
        basis, moments = np.eye(self.model.factors), self._second_moments
        for k, precisions in enumerate(self.precisions[self.model.series :]):
            gram = np.einsum("t,tij->ij", precisions, moments) / len(moments)
            row = np.linalg.solve(basis @ gram, np.eye(len(basis))[k])
            basis[k] = row / np.sqrt(row @ gram @ row) * np.exp(np.log(precisions).mean() / 2)
        inverse = np.linalg.inv(basis)
        self.loadings, self.factors = self.loadings @ inverse, self.factors @ basis.T
        self.loading_precisions = basis @ self.loading_precisions @ basis.T
        self.factor_covariances = basis @ self.factor_covariances @ basis.T

    def update_processes(self, refit: bool) -> None:
        model, everywhere = self.model, np.ones((self.model.factors, self.seen.shape[1]))
        observed = map(Observed.of, np.vstack((self.seen, everywhere)), np.sqrt(self._squares()))
        pairs = [
            (process, process.sites(each))
            for process, each in zip(model.processes, observed, strict=True)
        ]
        if refit:
            self.parameters = [approximate_posterior(*pair) for pair in pairs]
        self.guides = []
        for k, (process, sites) in enumerate(pairs):
            peak = process.prior.natural(self.parameters[k].centre)
            guide = shared_guide(process, process.laws(peak), sites)
            self.guides.append(guide)
            self.precisions[k] = guide.expected_precisions(process)
            if k < model.series:
                self.levels[k] = peak[0, 0]

    @property
    def _idiosyncratic_precisions(self) -> Floats:
        return np.asarray(self.precisions[: self.model.series] * self.seen)

    @property
    def _second_moments(self) -> Floats:
        return self.factor_covariances + self.factors[:, :, None] * self.factors[:, None]

    def _squares(self) -> Floats:
        """What each process has to explain, on average: (processes, time)."""
        moments, misses = self._second_moments, self.values - self.loadings @ self.factors.T
        blur = np.einsum("sk,sj,tkj->st", self.loadings, self.loadings, self.factor_covariances)
        uncertainty = np.einsum("skj,tkj->st", np.linalg.inv(self.loading_precisions), moments)
        return np.vstack((np.square(misses) + blur + uncertainty, np.einsum("tkk->kt", moments)))
