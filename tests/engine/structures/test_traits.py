import pytest

from tempervol.engine import InvalidInputError, Prior
from tempervol.engine.distributions.priors import in_percent
from tempervol.engine.structures.factor import Factor
from tempervol.engine.structures.process import VolatilityProcess
from tempervol.engine.structures.regression import Regression
from tempervol.engine.structures.switching import Switching

PRIORS = in_percent(Prior(), "percent")


@pytest.mark.parametrize(("extra", "feature"), [("nu", "t errors"), ("rho", "leverage")])
@pytest.mark.parametrize(
    "build",
    [
        lambda process: Factor(process, 3, 1, PRIORS, True),
        lambda process: Switching(process, PRIORS),
        lambda process: Regression(process, {"mean": PRIORS.mean}),
    ],
)
def test_a_structure_refuses_a_feature_that_it_would_ignore(build, extra, feature):
    with pytest.raises(InvalidInputError, match=f"cannot have {feature}"):
        build(VolatilityProcess.of(PRIORS, extras={extra: getattr(PRIORS, extra)}))
