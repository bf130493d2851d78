"""NUTS on the basic model with the paper's priors, non-centred. Runs in NumPyro's environment."""

import json
import sys
import time

import jax
import jax.numpy as jnp
import numpyro
from numpyro import distributions as laws
from numpyro.infer import NUTS, init_to_median

WARM_UP, DRAWS = 250, 500


def model(returns: jax.Array) -> None:
    mu = numpyro.sample("mu", laws.Uniform(-10, 10))
    phi = numpyro.deterministic("phi", 2 * numpyro.sample("half", laws.Beta(100, 1.5)) - 1)
    tau2 = numpyro.sample("tau2", laws.InverseGamma(5, 0.25))
    shocks = jnp.sqrt(tau2) * numpyro.sample("noise", laws.Normal().expand(returns.shape))
    shocks = shocks.at[0].divide(jnp.sqrt(1 - phi**2))
    _, x = jax.lax.scan(lambda last, shock: (phi * last + shock,) * 2, 0.0, shocks)
    numpyro.sample("returns", laws.Normal(0, jnp.exp((mu + x) / 2)), obs=returns)


def main() -> None:
    task = json.load(sys.stdin)
    returns, kernel = jnp.array(task["returns"]), NUTS(model, init_strategy=init_to_median)
    first = kernel.init(jax.random.key(task["seed"]), WARM_UP, model_args=(returns,))
    natural = kernel.postprocess_fn((returns,), {})

    def step(state: object, _: None) -> tuple[object, dict[str, jax.Array]]:
        state = kernel.sample(state, (returns,), {})
        return state, {name: natural(state.z)[name] for name in task["mean"]}

    chain = jax.jit(lambda state: jax.lax.scan(step, state, length=WARM_UP + DRAWS)[1])
    compiled = chain.lower(first).compile()
    started = time.perf_counter()
    draws = jax.block_until_ready(compiled(first))
    seconds = time.perf_counter() - started
    means = {name: float(values[WARM_UP:].mean()) for name, values in draws.items()}
    json.dump({"means": means, "seconds": seconds}, sys.stdout)


if __name__ == "__main__":
    main()
