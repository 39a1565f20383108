"""The real-data estimates of Kojadinovic, Shang and Yan (2015, Table 4) and Lalancette et al. (2021, Figure 9)."""

import numpy as np
from scipy.special import ndtr
from study import arguments, step

import jaxtail as jt
from jaxtail.margins.ranks import ranks_of
from jaxtail.presentation.plots.style import new_figure, save_figure

options = arguments(__doc__)
swiss = jt.read_data(options.data / "swiss_rain51.csv", options.data / "swiss_rain51_sites.csv")
matern = {"model": "geometric-gaussian", "correlation": "matern"}
MODELS = {
    "GG-WM1": {**matern, "fix": {"range": 700}},
    "GG-WM2": {**matern, "fix": {"range": 700, "sigma2": 8.571}},
    "Sc-Exp": {"model": "schlather", "fix": {"smooth": 1}},
    "Sm-Ani": {"model": "smith", "anisotropic": True},
}
# The paper's likelihoods are on the Fréchet scale, and each value is in a pair with every other site.
frechet = -1 / np.log(ranks_of(swiss.values))
of_margins = (len(swiss.names) - 1) * np.sum(-2 * np.log(frechet) - 1 / frechet)
for name, asked in MODELS.items():
    fit = step(name, jt.fit(swiss, **asked))
    print(f"On the Fréchet scale: log-likelihood {fit.loglik + of_margins:.0f}, CLIC {fit.clic - 2 * of_margins:.0f}")

victoria = jt.read_data(options.data / "victoria_rain.csv", options.data / "victoria_rain_sites.csv", distance="planar")
field = {"model": "inverted-brown-resnick"}
least_squares = step("(3.8)", jt.fit(victoria, **field, method="m-estimator", joint_exceedances=400))
step("(3.9)", jt.fit(victoria, **field, method="m-estimator-joint", joint_exceedances=400))

figure = new_figure(13, 4)
left, middle, right = figure.subplots(1, 3)
jt.draw_theta(least_squares, left)
distances = np.linspace(0.01, left.get_xlim()[1], 100)
for m in 200, 400, 600, 800, 1000:
    found = jt.fit(victoria, **field, method="m-estimator", joint_exceedances=m).m_estimate.derived
    print(m, found)
    middle.plot(distances, ndtr(np.sqrt((distances / found["beta"]) ** found["alpha"]) / 2), label=f"m = {m}")
middle.set(xlabel=left.get_xlabel(), ylabel="θ", ylim=left.get_ylim())
middle.legend(frameon=False)
right.scatter(*victoria.sites.positions.T)
right.set(xlabel="Longitude", ylabel="Latitude", aspect="equal")
save_figure(options.out / "figure-9.png", figure)
