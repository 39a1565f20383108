"""How often the intervals of matching hold the truth, for a model that has only parameters and `sample`."""

import argparse

import jax
import jax.numpy as jnp
import pandas as pd

import jaxtail as jt


class ShockedField(jt.Model):
    shared: float = jt.parameter(0.5, jt.bounded(0.01, 0.99))

    def sample(self, key, rows, coords):
        shock_key, field_key = jax.random.split(key)
        shock = jax.random.uniform(shock_key, (rows, 1))
        field = jt.sample(field_key, jt.Gaussian(correlation=self.correlation), rows, coords)
        return jnp.maximum(shock ** (1 / self.shared), field ** (1 / (1 - self.shared)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=40)
    truth = ShockedField(0.2, correlation=jt.PoweredExponential(0.4, 1.3))
    rows = []
    for seed in range(parser.parse_args().records):
        fit = jt.fit(jt.simulate(truth, 8, rows=3000, seed=seed), model=ShockedField(), seed=seed)
        for name, value in truth.params.items():
            error = fit.params[name] - value
            rows.append({"name": name, "error": error, "se": fit.se[name], "covered": abs(error) < 1.96 * fit.se[name]})
    by_name = pd.DataFrame(rows).groupby("name")
    summary = by_name.agg(bias=("error", "mean"), sd=("error", "std"), se=("se", "mean"), covered=("covered", "mean"))
    print(summary.round(3))


if __name__ == "__main__":
    main()
