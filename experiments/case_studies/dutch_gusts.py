"""Daily wind gusts at 30 KNMI stations: fit 20, check on the other 10, then predict and price the risk.

The data are those of Huser, Opitz and Thibaud (2021).
"""

from study import arguments, plot, step

import jaxtail as jt
from jaxtail.presentation.plots.style import save_figure

options = arguments(__doc__)
out = options.out
everything = jt.read_data(options.data / "dutch_daily_gust.csv", options.data / "dutch_daily_gust_sites.csv")
data = jt.read_data(everything, columns=[name for i, name in enumerate(everything.names) if i % 3])

comparison = step("Models", jt.compare(data, models="hw,gaussian,hot,student", criterion="clic"))
fit = step("Bootstrap", jt.bootstrap(comparison.fits["hw"], data, replicates=options.replicates))
jt.save_fit(out / "hw.json", fit)
plot(out / "profile.png", jt.draw_profile, step("Dependence class", jt.dependence_test(fit, data)))
save_figure(out / "check.png", jt.draw_check(step("Checks", jt.check(fit, everything))))

fits = {"hw": fit, "gaussian": comparison.fits["gaussian"], "student": comparison.fits["student"]}
scores = {name: jt.cross_validate(fitted, data, draws=300) for name, fitted in fits.items()}
step("Mean CRPS", {name: round(score.mean, 3) for name, score in scores.items()})
plot(out / "crps.png", jt.draw_crps, scores)
save_figure(out / "storm.png", jt.draw_quantile_maps(step("The worst day", jt.predict(fit, data, grid=30))))
for name, fitted in fits.items():
    step(f"Risk under {name}", jt.risk(fitted, "all", return_period=50))
