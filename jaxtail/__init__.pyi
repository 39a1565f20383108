from .diagnostics.chi import empirical_chi_u
from .errors import InputError
from .inference.censored import censored_contributions, fit_censored
from .inference.fit import Fit
from .inference.solution import Solution, Status
from .io.dataset import Dataset
from .io.fits import load_fit, save_fit
from .io.read import read_data
from .margins.ranks import rank_transform
from .margins.semiparametric import fit_tails, semiparametric_transform
from .models.classical_mixtures import Laplace, Slash, Student
from .models.copula import (
    copula_cdf,
    copula_log_partial,
    copula_log_pdf,
    marginal_cdf,
    marginal_log_pdf,
    marginal_quantile,
    sample,
)
from .models.gaussian import Gaussian
from .models.huser_opitz_thibaud import HuserOpitzThibaud, HuserOpitzThibaudGpd
from .models.huser_wadsworth import HuserWadsworth
from .models.inverted_latent import HuserWadsworthBrownResnick, HuserWadsworthDirichlet
from .models.scale_mixture import ScaleMixture, Tail
from .models.tail import chi, chi_bar, chi_bar_u, chi_coles, chi_u, eta, exponent_function, extremal_coefficient
from .models.wadsworth import Wadsworth
from .parameters import parameter, positive
from .plots.checks import draw_check
from .plots.crps import draw_crps
from .plots.maps import draw_quantile_maps
from .plots.profile import draw_profile
from .prediction.exceedance import exceedance_probability
from .space.correlation import Bivariate, Matern, PoweredExponential, PowerVariogram
from .space.distance import pair_at
from .space.sites import Sites
from .workflows.bootstrapping import bootstrap
from .workflows.checking import check
from .workflows.comparing import compare
from .workflows.compiled import compiler_options
from .workflows.cross_validation import cross_validate
from .workflows.fitting import FitError, fit
from .workflows.predict import predict
from .workflows.profiling import dependence_test
from .workflows.risk import risk
from .workflows.simulation import simulate

__version__: str
__all__ = [
    "Bivariate",
    "Dataset",
    "Fit",
    "FitError",
    "Gaussian",
    "HuserOpitzThibaud",
    "HuserOpitzThibaudGpd",
    "HuserWadsworth",
    "HuserWadsworthBrownResnick",
    "HuserWadsworthDirichlet",
    "InputError",
    "Laplace",
    "Matern",
    "PowerVariogram",
    "PoweredExponential",
    "ScaleMixture",
    "Sites",
    "Slash",
    "Solution",
    "Status",
    "Student",
    "Tail",
    "Wadsworth",
    "bootstrap",
    "censored_contributions",
    "check",
    "chi",
    "chi_bar",
    "chi_bar_u",
    "chi_coles",
    "chi_u",
    "compare",
    "compiler_options",
    "copula_cdf",
    "copula_log_partial",
    "copula_log_pdf",
    "cross_validate",
    "dependence_test",
    "draw_check",
    "draw_crps",
    "draw_profile",
    "draw_quantile_maps",
    "empirical_chi_u",
    "eta",
    "exceedance_probability",
    "exponent_function",
    "extremal_coefficient",
    "fit",
    "fit_censored",
    "fit_tails",
    "load_fit",
    "marginal_cdf",
    "marginal_log_pdf",
    "marginal_quantile",
    "pair_at",
    "parameter",
    "positive",
    "predict",
    "rank_transform",
    "read_data",
    "risk",
    "sample",
    "save_fit",
    "semiparametric_transform",
    "simulate",
]
