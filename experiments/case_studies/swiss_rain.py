"""Table 5 of Kojadinovic, Shang and Yan (2015), with the three models that it could not test."""

import time

import pandas as pd
from study import arguments, plot

import jaxtail as jt

MATERN = {"model": "geometric-gaussian", "correlation": "matern"}
SMITH = {"model": "smith", "anisotropic": True}
# The fit's options, and the size of the second level.
ROWS = {
    "Sc-Exp": ({"model": "schlather", "fix": {"smooth": 1}}, None),
    "Sm-Ani": (SMITH, None),
    "GG-WM2": (MATERN | {"fix": {"range": 700, "sigma2": 8.571}}, None),
    "GG-WM1": (MATERN | {"fix": {"range": 700}}, None),
    "Brown-Resnick": ({"model": "brown-resnick"}, None),
    "Sm-Ani, two-level": (SMITH, 2500),
    "extremal-t": ({"model": "extremal-t"}, None),
}

options = arguments(__doc__, replicates=1000)
data = jt.read_data(options.data / "swiss_rain51.csv", options.data / "swiss_rain51_sites.csv")
table = {}
for label, (settings, second_level) in ROWS.items():
    fit, start = jt.fit(data, **settings), time.perf_counter()
    result = jt.goodness_of_fit(fit, data, replicates=options.replicates, second_level=second_level)
    table[label] = result.p_values | {"failed": result.failed, "CLIC": fit.clic, "s": time.perf_counter() - start}
    print(label, table[label], flush=True)
    plot(options.out / f"{label}.png", jt.draw_coefficients, jt.extremal_coefficients(data, fit=fit))
print(pd.DataFrame(table).T.round(3).to_string())
