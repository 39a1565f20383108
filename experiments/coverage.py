"""Coverage of the default 95% interval for delta, with rank margins, for independent and AR(1) rows."""

import argparse
from itertools import product

import numpy as np
import pandas as pd
from scipy import signal, special

import jaxtail as jt
from jaxtail.runtime.threads import map_on_cores


def autoregressive(rng, shape, phi):
    """Stationary standard normal series down the rows."""
    noise = rng.normal(size=shape)
    noise[1:] *= np.sqrt(1 - phi**2)
    return signal.lfilter([1], [1, -phi], noise, axis=0)


def huser_wadsworth_rows(rng, coords, rows, delta, phi):
    """Both R and W follow a Gaussian AR(1), so each row has exactly the model's distribution."""
    root = np.linalg.cholesky(np.exp(-np.linalg.norm(coords[:, None] - coords, axis=-1) / 0.5))
    r = -special.log_ndtr(autoregressive(rng, (rows, 1), phi))
    w = -special.log_ndtr(autoregressive(rng, (rows, len(coords)), phi) @ root.T)
    return delta * r + (1 - delta) * w


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--sites", type=int, default=5)
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--phi", type=float, nargs="+", default=[0, 0.7])
    parser.add_argument("--delta", type=float, nargs="+", default=[0.4, 0.5, 0.6])
    parser.add_argument("--out", help="a CSV file for the replicates")
    arguments = parser.parse_args()

    def replicate(cell):
        phi, delta, number = cell
        rng = np.random.default_rng([round(100 * phi), round(100 * delta), number])
        coords = rng.random((arguments.sites, 2))
        fit = jt.fit(huser_wadsworth_rows(rng, coords, arguments.rows, delta, phi), coords, margins="rank", throw=False)
        return phi, delta, fit.ok, fit.params["delta"], fit.se["delta"], fit.hessian_se["delta"]

    cells = list(product(arguments.phi, arguments.delta, range(arguments.replicates)))
    table = pd.DataFrame(map_on_cores(replicate, cells), columns=["phi", "delta", "ok", "estimate", "se", "hessian_se"])
    if arguments.out:
        table.to_csv(arguments.out, index=False)
    error = table.estimate - table.delta
    # A fit with no interval, as on a boundary, counts as a miss.
    scores = {
        "failed": ~table.ok,
        "no interval": table.se.isna(),
        "bias": error,
        "sandwich": error.abs() < 1.96 * table.se,
        "Hessian": error.abs() < 1.96 * table.hessian_se,
    }
    print(pd.DataFrame(scores).groupby([table.phi, table.delta]).mean().round(3))
    print(f"Monte Carlo error of a coverage near 95%: {np.sqrt(0.95 * 0.05 / arguments.replicates):.3f}")


if __name__ == "__main__":
    main()
