"""The rows that a model has seen."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tempervol.engine.arrays import Flags, Floats
from tempervol.engine.models.screening import screen


@dataclass(frozen=True)
class Data:
    """Time runs along the first axis. Returns are in percent, with NaN for a missing one."""

    returns: Floats
    covariates: Floats  # (time, covariates)
    values: Floats  # what the model learns from: the returns, screened; 0 where not informative
    informative: Flags

    @classmethod
    def of(cls, returns: Floats, covariates: Floats | None = None) -> Self:
        if covariates is None:
            covariates = np.empty((len(returns), 0))
        values = np.apply_along_axis(screen, 0, returns)
        return cls(returns, covariates, np.nan_to_num(values), ~np.isnan(values))

    def __len__(self) -> int:
        return len(self.returns)

    @property
    def stale(self) -> Flags:
        return ~self.informative & ~np.isnan(self.returns)

    def first(self, rows: int) -> Self:
        kept = slice(rows)
        return type(self)(
            self.returns[kept], self.covariates[kept], self.values[kept], self.informative[kept]
        )

    def followed_by(self, later: Self) -> Self:
        return self.of(
            np.concatenate((self.returns, later.returns)),
            np.concatenate((self.covariates, later.covariates)),
        )
