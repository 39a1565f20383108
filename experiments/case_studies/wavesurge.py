"""Wave height and surge at Newlyn (Coles and Tawn 1994): two variables whose dependence class stays open."""

from study import arguments, plot, step

import jaxtail as jt
from jaxtail.presentation.plots.style import save_figure

options = arguments(__doc__)
out, data = options.out, jt.read_data(options.data / "wavesurge.csv")

models = "hw,gaussian,student,hw-dirichlet,wadsworth"
comparison = step("Models", jt.compare(data, models=models, margins="rank", crps=True))
fit = step("Bootstrap", jt.bootstrap(comparison.fits["hw"], data, replicates=options.replicates))
jt.save_fit(out / "hw.json", fit)
plot(out / "profile.png", jt.draw_profile, step("Dependence class", jt.dependence_test(fit, data)))
save_figure(out / "check.png", jt.draw_check(step("Checks", jt.check(fit, data))))
for name, fitted in {"hw": fit, **{name: comparison.fits[name] for name in ("gaussian", "hw-dirichlet")}}.items():
    step(f"Risk under {name}", jt.risk(fitted, "all", quantile=0.9999))
