from .api.block_maxima import block_maxima
from .api.bootstrap import bootstrap
from .api.check import check
from .api.compare import compare
from .api.conditional_extremes import conditional_extremes
from .api.cross_validate import cross_validate
from .api.dependence_test import dependence_test
from .api.diagnose import diagnose
from .api.extremal_coefficients import extremal_coefficients
from .api.fit import fit
from .api.goodness_of_fit import goodness_of_fit
from .api.m_stability import m_stability
from .api.predict import predict
from .api.register import register
from .api.return_levels import return_levels
from .api.risk import risk
from .api.sample_posterior import sample_posterior
from .api.simulate import simulate
from .api.storm_peaks import storm_peaks
from .api.tail_dependence import tail_dependence
from .api.threshold_stability import threshold_stability
from .bayes.posterior import Posterior
from .data.dataset import Dataset
from .diagnostics.coefficients import Coefficients
from .diagnostics.conditional_extremes import ConditionalExtremes
from .diagnostics.design_levels import design_quantiles
from .diagnostics.eta import EtaEstimates, estimate_eta
from .diagnostics.exceedances import empirical_chi_u
from .diagnostics.pickands import empirical_extremal_coefficient, empirical_pickands, madogram
from .diagnostics.references import Diagnosis
from .errors import FitError, InputError
from .estimation.class_tests import ClassTest
from .estimation.fit import Fit
from .estimation.fitting import fit_censored, fit_maxima
from .estimation.solution import Solution, Status
from .estimation.survival_counts import empirical_survival_tail
from .io.readers.base import Reader
from .io.readers.read import read_data
from .io.stored.fits import load_fit, save_fit
from .io.stored.posteriors import load_posterior, save_posterior
from .likelihoods.base import Likelihood
from .likelihoods.censored import censored_contributions
from .margins.base import Margin
from .margins.gpd_tails import GpdTails, fit_tails, semiparametric_transform
from .margins.ranks import rank_transform
from .models.base import Model
from .models.copula import (
    copula_cdf,
    copula_log_partial,
    copula_log_pdf,
    marginal_cdf,
    marginal_log_pdf,
    marginal_quantile,
    sample,
)
from .models.max_stable.bivariate import AsymmetricLogistic, Dirichlet, HuslerReiss, Logistic
from .models.max_stable.fields import BrownResnick, ExtremalT, GeometricGaussian, Schlather, Smith
from .models.max_stable.max_mixture import MaxMixture
from .models.mixtures.classical import Laplace, Slash, Student
from .models.mixtures.gaussian import Gaussian
from .models.mixtures.huser_opitz_thibaud import HuserOpitzThibaud, HuserOpitzThibaudGpd
from .models.mixtures.huser_wadsworth import HuserWadsworth
from .models.mixtures.inverted_latent import HuserWadsworthBrownResnick, HuserWadsworthDirichlet
from .models.mixtures.scale_mixture import ScaleMixture, Tail
from .models.mixtures.wadsworth import Wadsworth
from .models.survival_tail import RandomScale, SurvivalTail
from .models.tail_summaries import (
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
from .parameters import bounded, parameter, positive
from .prediction.exceedance import Exceedance, exceedance_probability
from .prediction.new_sites import Prediction
from .prediction.risk import Risk
from .presentation.plots.checks import (
    draw_check,
    draw_chi_by_distance,
    draw_chi_contours,
    draw_chi_u_band,
    draw_exceedances,
    draw_sums,
)
from .presentation.plots.coefficients import draw_coefficients
from .presentation.plots.crps import draw_crps
from .presentation.plots.diagnostics import draw_against_rho, draw_diagnosis, draw_stability, draw_tail_dependence
from .presentation.plots.m_estimates import draw_m_stability, draw_theta
from .presentation.plots.maps import draw_quantile_map, draw_quantile_maps
from .presentation.plots.margins import draw_marginal_qq, draw_return_levels
from .presentation.plots.posterior import draw_pair, draw_posterior, draw_posterior_chi_u, draw_trace
from .presentation.plots.profile import draw_profile, draw_sensitivity
from .presentation.plots.sites import draw_sites
from .report.analyse import analyse
from .report.findings import Findings
from .runtime.settings import compiler_options
from .space.correlation import Bivariate, Correlation
from .space.distance import pair_at
from .space.nugget import Nugget
from .space.sites import Sites
from .space.stationary import Matern, PoweredExponential, PowerVariogram, Stationary, TwoVariograms
from .space.storm_shape import StormShape
from .sweep.figures import draw_sweep
from .sweep.result import Sweep, SweepPlan, load_sweep
from .sweep.run import plan_sweep, run_sweep
from .validation.checks import Check
from .validation.goodness_of_fit import GoodnessOfFit
from .validation.ranking import Comparison
from .validation.scores import CrossValidation

__version__: str
__all__ = [
    "AsymmetricLogistic",
    "Bivariate",
    "BrownResnick",
    "Check",
    "ClassTest",
    "Coefficients",
    "Comparison",
    "ConditionalExtremes",
    "Correlation",
    "CrossValidation",
    "Dataset",
    "Diagnosis",
    "Dirichlet",
    "EtaEstimates",
    "Exceedance",
    "ExtremalT",
    "Findings",
    "Fit",
    "FitError",
    "Gaussian",
    "GeometricGaussian",
    "GoodnessOfFit",
    "GpdTails",
    "HuserOpitzThibaud",
    "HuserOpitzThibaudGpd",
    "HuserWadsworth",
    "HuserWadsworthBrownResnick",
    "HuserWadsworthDirichlet",
    "HuslerReiss",
    "InputError",
    "Laplace",
    "Likelihood",
    "Logistic",
    "Margin",
    "Matern",
    "MaxMixture",
    "Model",
    "Nugget",
    "Posterior",
    "PowerVariogram",
    "PoweredExponential",
    "Prediction",
    "RandomScale",
    "Reader",
    "Risk",
    "ScaleMixture",
    "Schlather",
    "Sites",
    "Slash",
    "Smith",
    "Solution",
    "Stationary",
    "Status",
    "StormShape",
    "Student",
    "SurvivalTail",
    "Sweep",
    "SweepPlan",
    "Tail",
    "TwoVariograms",
    "Wadsworth",
    "analyse",
    "block_maxima",
    "bootstrap",
    "bounded",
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
    "register",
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
