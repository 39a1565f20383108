"""The sweep `configs/class-verdict.toml`, with laws added that the classifier was never trained on.

Usage: python experiments/class_verdict.py FOLDER [REPLICATES]
"""

import sys
import tomllib
from pathlib import Path

import jax
import jax.numpy as jnp
import pandas as pd

import jaxtail as jt

CONFIG = Path(__file__).parents[1] / "configs" / "class-verdict.toml"


class Outsider(jt.Model):
    """A law on any scale. The verdict sees only ranks, so those serve as its uniform values."""

    is_dependent = False

    def fields(self, key, count, rows, coords):
        root = jnp.linalg.cholesky(self.correlation.matrix(coords))
        return jax.random.normal(key, (count, rows, len(coords))) @ root.T

    def sample(self, key, rows, coords):
        return jt.rank_transform(self.values(*jax.random.split(key), rows, coords))

    def is_asymptotically_dependent(self):
        return self.is_dependent


class SkewT(Outsider):
    is_dependent = True

    def values(self, key, other, rows, coords):
        shared = jax.random.normal(other, (4, rows, 1))
        return (self.fields(key, 1, rows, coords)[0] + abs(shared[0])) / jnp.linalg.norm(shared[1:], axis=0)


class SurvivalClayton(Outsider):
    is_dependent = True

    def values(self, key, other, rows, coords):
        return jax.random.exponential(key, (rows, len(coords))) / jax.random.gamma(other, 1.0, (rows, 1))


class ParetoTimesChiSquared(Outsider):
    """A heavy-tailed size of storm, times a field that is not Gaussian."""

    is_dependent = True

    def values(self, key, other, rows, coords):
        return jax.random.pareto(other, 2.0, (rows, 1)) * jnp.sum(self.fields(key, 4, rows, coords) ** 2, axis=0)


class RandomDiscs(Outsider):
    """Each row has a few storms, which add their heavy-tailed depths to the sites that they cover."""

    is_dependent = True

    def values(self, key, other, rows, coords):
        centre_key, noise_key = jax.random.split(key)
        centres = jax.random.uniform(centre_key, (5, rows, 1, 2), minval=-0.4, maxval=1.4)
        depths = jax.random.pareto(other, 2.0, (5, rows, 1)) * (jnp.linalg.norm(centres - coords, axis=-1) < 0.4)
        return depths.sum(axis=0) + 0.3 * self.fields(noise_key, 1, rows, coords)[0]


class SkewNormal(Outsider):
    def values(self, key, other, rows, coords):
        return self.fields(key, 1, rows, coords)[0] + 1.5 * abs(jax.random.normal(other, (rows, 1)))


class Clayton(SurvivalClayton):
    is_dependent = False

    def values(self, key, other, rows, coords):
        return -super().values(key, other, rows, coords)


class ChiSquaredField(Outsider):
    def values(self, key, other, rows, coords):
        return jnp.sum(self.fields(key, 2, rows, coords) ** 2, axis=0)


class LeastOfFields(Outsider):
    def values(self, key, other, rows, coords):
        return self.fields(key, 3, rows, coords).min(axis=0)


class MaxLinear(Outsider):
    """This one is within a family that is weighed, but jaxtail has no such model."""

    is_dependent = True

    def values(self, key, other, rows, coords):
        weights = jnp.exp(-jnp.linalg.norm(jax.random.uniform(other, (12, 1, 2)) - coords, axis=-1) / 0.3)
        return jnp.max(weights / weights.sum(axis=0) / jax.random.exponential(key, (rows, 12, 1)), axis=1)


OUTSIDE = (
    SkewT,
    SurvivalClayton,
    ParetoTimesChiSquared,
    RandomDiscs,
    SkewNormal,
    Clayton,
    ChiSquaredField,
    LeastOfFields,
)
IN_TIME = {"memory": 0.7, "scale_memory": 0.7}


def config():
    study = tomllib.loads(CONFIG.read_text("utf-8"))
    laws = study["grid"]["law"]
    laws += [{"label": law.name, "model": {"name": jt.register(law).name}} for law in (*OUTSIDE, MaxLinear)]
    for delta in 0.4, 0.6:
        laws.append({"label": f"hw-lasting, δ = {delta}", "model": {"name": "hw-lasting", "delta": delta, **IN_TIME}})
    return study


def main(folder, replicates=None):
    rows = jt.run_sweep(config(), folder, replicates=replicates and int(replicates), progress=True).results()
    rows["outside"] = rows.law.isin([law.name for law in OUTSIDE])
    figures = ["right", "wrong"]
    by_law = rows.pivot_table(figures, ["probability_true", "law"], ["rows", "design.n_sites"], sort=False)
    print((100 * by_law).round().astype(int).to_string())
    for columns in ["rows"], ["rows", "design.n_sites"], ["rows", "outside"]:
        print((100 * rows.groupby(columns)[figures].mean()).round(1))
    bins = pd.cut(rows.probability, [0, 0.02, 0.1, 0.3, 0.7, 0.9, 0.98, 1], include_lowest=True)
    reliability = rows.groupby(["rows", bins], observed=True).agg(
        records=("probability", "size"), mean=("probability", "mean"), dependent=("probability_true", "mean")
    )
    print(reliability.round(3))


if __name__ == "__main__":
    main(*sys.argv[1:])
