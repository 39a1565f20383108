"""Two joint risks of the EVA 2023 data challenge (Rohrbeck, Simpson and Tawn 2024), whose margins are Gumbel."""

import math

from study import arguments, step

import jaxtail as jt


def gumbel(level):
    return math.exp(-math.exp(-level))


options = arguments(__doc__)
fit = step("The fit", jt.fit(options.data / "eva2023_c3.csv", columns="Y1,Y2,Y3", model="auto"))
jt.save_fit(options.out / "auto.json", fit)
step("All three over 6", jt.risk(fit, quantile=gumbel(6)))
step("Y1 and Y2 over 7, and Y3 under its median", jt.risk(fit, quantile=gumbel(7), below={"Y3": 0.5}))
