"""Write the table of Sobol direction numbers that `jaxtail.numerics.sobol` reads."""

import numpy as np

from jaxtail.numerics.sobol import TABLE, directions_from_scipy

HEADER = "Joe and Kuo's (2008) direction numbers from scipy.stats.qmc.Sobol, a dimension to a line."

np.savetxt(
    TABLE, directions_from_scipy(64).T, fmt="%d", header=f"{HEADER}\nWritten by experiments/sobol_directions.py."
)
