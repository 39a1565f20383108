"""The real-data estimates of Kojadinovic, Shang and Yan (2015, Table 4) and Lalancette et al. (2021, section 6)."""

from study import arguments, step

import jaxtail as jt

folder = arguments(__doc__).data
swiss = jt.read_data(folder / "swiss_rain51.csv", folder / "swiss_rain51_sites.csv")
matern = {"model": "geometric-gaussian", "correlation": "matern"}
step("GG-WM1", jt.fit(swiss, **matern, fix={"range": 700}))
step("GG-WM2", jt.fit(swiss, **matern, fix={"range": 700, "sigma2": 8.571}))
step("Sc-Exp", jt.fit(swiss, model="schlather", fix={"smooth": 1}))
step("Sm-Ani", jt.fit(swiss, model="smith", anisotropic=True))

victoria = jt.read_data(folder / "victoria_rain.csv", folder / "victoria_rain_sites.csv", distance="planar")
for method in "m-estimator", "m-estimator-joint":
    step(method, jt.fit(victoria, model="inverted-brown-resnick", method=method, joint_exceedances=400))
