"""Wave height and surge at Newlyn, as in section 4.2 and Table 2 of Huser and Wadsworth (2019)."""

from study import arguments, step

import jaxtail as jt

options = arguments(__doc__)
data = jt.read_data(options.data / "wavesurge.csv")

comparison = jt.compare(data, models="wadsworth,hw-dirichlet", threshold=0.95, censoring="joint", margins="gpd")
for name, fit in step("Table 2", comparison).fits.items():
    jt.save_fit(options.out / f"{name}.json", step(name, fit))
