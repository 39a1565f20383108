from .bayes.posterior import Posterior
from .diagnostics.chi import empirical_chi_u
from .diagnostics.design import design_quantiles
from .diagnostics.eta import estimate_eta
from .diagnostics.pickands import empirical_extremal_coefficient, empirical_pickands, madogram
from .errors import InputError
from .inference.censored import censored_contributions, fit_censored
from .inference.fit import Fit
from .inference.maxima_fit import fit_maxima
from .inference.solution import Solution, Status
from .inference.survival_counts import empirical_survival_tail
from .io.dataset import Dataset
from .io.fits import load_fit, save_fit
from .io.posterior import load_posterior, save_posterior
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
from .models.max_mixture import MaxMixture, TwoVariograms
from .models.max_stable_fields import BrownResnick, ExtremalT, GeometricGaussian, Schlather, Smith
from .models.max_stable_pairs import AsymmetricLogistic, Dirichlet, HuslerReiss, Logistic
from .models.scale_mixture import ScaleMixture, Tail
from .models.survival_tail import RandomScale, SurvivalTail
from .models.tail import (
    chi,
    chi_bar,
    chi_bar_u,
    chi_coles,
    chi_u,
    eta,
    exponent_function,
    extremal_coefficient,
    pickands_function,
)
from .models.wadsworth import Wadsworth
from .parameters import parameter, positive
from .plots.checks import (
    draw_check,
    draw_chi_by_distance,
    draw_chi_contours,
    draw_chi_u_band,
    draw_exceedances,
    draw_sums,
)
from .plots.coefficients import draw_coefficients
from .plots.crps import draw_crps
from .plots.diagnostics import draw_against_rho, draw_diagnosis, draw_stability, draw_tail_dependence
from .plots.m_estimates import draw_m_stability, draw_theta
from .plots.maps import draw_quantile_map, draw_quantile_maps
from .plots.margins import draw_marginal_qq, draw_return_levels
from .plots.posterior import draw_pair, draw_posterior, draw_posterior_chi_u, draw_trace
from .plots.profile import draw_profile, draw_sensitivity
from .plots.sites import draw_sites
from .prediction.exceedance import exceedance_probability
from .report.findings import Findings
from .report.run import analyse
from .space.correlation import Bivariate, Matern, PoweredExponential, PowerVariogram
from .space.distance import pair_at
from .space.sites import Sites
from .space.storm import StormShape
from .sweep.figures import draw_sweep
from .sweep.result import load_sweep
from .sweep.run import plan_sweep, run_sweep
from .workflows.bootstrapping import bootstrap
from .workflows.checking import check
from .workflows.coefficients import extremal_coefficients
from .workflows.comparing import compare
from .workflows.compiled import compiler_options
from .workflows.conditioning import conditional_extremes
from .workflows.cross_validation import cross_validate
from .workflows.diagnosing import diagnose, tail_dependence
from .workflows.fitting import FitError, fit
from .workflows.goodness import goodness_of_fit
from .workflows.levels import return_levels
from .workflows.m_stability import m_stability
from .workflows.maxima import block_maxima
from .workflows.peaks import storm_peaks, threshold_stability
from .workflows.predict import predict
from .workflows.profiling import dependence_test
from .workflows.risk import risk
from .workflows.sampling import sample_posterior
from .workflows.simulation import simulate

__version__: str
__all__ = [
    "AsymmetricLogistic",
    "Bivariate",
    "BrownResnick",
    "Dataset",
    "Dirichlet",
    "ExtremalT",
    "Findings",
    "Fit",
    "FitError",
    "Gaussian",
    "GeometricGaussian",
    "HuserOpitzThibaud",
    "HuserOpitzThibaudGpd",
    "HuserWadsworth",
    "HuserWadsworthBrownResnick",
    "HuserWadsworthDirichlet",
    "HuslerReiss",
    "InputError",
    "Laplace",
    "Logistic",
    "Matern",
    "MaxMixture",
    "Posterior",
    "PowerVariogram",
    "PoweredExponential",
    "RandomScale",
    "ScaleMixture",
    "Schlather",
    "Sites",
    "Slash",
    "Smith",
    "Solution",
    "Status",
    "StormShape",
    "Student",
    "SurvivalTail",
    "Tail",
    "TwoVariograms",
    "Wadsworth",
    "analyse",
    "block_maxima",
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
    "conditional_extremes",
    "copula_cdf",
    "copula_log_partial",
    "copula_log_pdf",
    "cross_validate",
    "dependence_test",
    "design_quantiles",
    "diagnose",
    "draw_against_rho",
    "draw_check",
    "draw_chi_by_distance",
    "draw_chi_contours",
    "draw_chi_u_band",
    "draw_coefficients",
    "draw_crps",
    "draw_diagnosis",
    "draw_exceedances",
    "draw_m_stability",
    "draw_marginal_qq",
    "draw_pair",
    "draw_posterior",
    "draw_posterior_chi_u",
    "draw_profile",
    "draw_quantile_map",
    "draw_quantile_maps",
    "draw_return_levels",
    "draw_sensitivity",
    "draw_sites",
    "draw_stability",
    "draw_sums",
    "draw_sweep",
    "draw_tail_dependence",
    "draw_theta",
    "draw_trace",
    "empirical_chi_u",
    "empirical_extremal_coefficient",
    "empirical_pickands",
    "empirical_survival_tail",
    "estimate_eta",
    "eta",
    "exceedance_probability",
    "exponent_function",
    "extremal_coefficient",
    "extremal_coefficients",
    "fit",
    "fit_censored",
    "fit_maxima",
    "fit_tails",
    "goodness_of_fit",
    "load_fit",
    "load_posterior",
    "load_sweep",
    "m_stability",
    "madogram",
    "marginal_cdf",
    "marginal_log_pdf",
    "marginal_quantile",
    "pair_at",
    "parameter",
    "pickands_function",
    "plan_sweep",
    "positive",
    "predict",
    "rank_transform",
    "read_data",
    "return_levels",
    "risk",
    "run_sweep",
    "sample",
    "sample_posterior",
    "save_fit",
    "save_posterior",
    "semiparametric_transform",
    "simulate",
    "storm_peaks",
    "tail_dependence",
    "threshold_stability",
]
