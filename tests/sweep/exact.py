"""Tail probabilities of the studies' pairs, by closed forms and quadrature that owe nothing to jaxtail."""

import numpy as np
from scipy import integrate, optimize, special, stats

_SHARES = (np.arange(40_000) + 0.5) / 40_000


def hot_scales(beta):
    """Equally likely values of R in Model 2 of Huser, Opitz and Thibaud, at γ = 1."""
    exponential = stats.expon.ppf(_SHARES)
    return (1 + beta * exponential) ** (1 / beta) if beta else np.exp(exponential)


def student_scales(df):
    return np.sqrt(df / stats.chi2.ppf(_SHARES, df))


def mixture_quantile(scales, p):
    return optimize.brentq(lambda x: special.ndtr(-x / scales).mean() - p, -1e3, 1e6)


def mixture_chi(scales, rho, p):
    """The chance that one of a Gaussian scale mixture's pair is in its top share p, given that the other is."""
    z = mixture_quantile(scales, p) / scales
    return np.mean(special.ndtr(-z) - 2 * special.owens_t(z, np.sqrt((1 - rho) / (1 + rho)))) / p


def student_coefficient(df, rho):
    """The extremal coefficient, 2 − χ."""
    return 2 * stats.t.cdf(np.sqrt((df + 1) * (1 - rho) / (1 + rho)), df + 1)


def joint_survival(row, p):
    """The chance that both of a pair of Kereszturi, Tawn and Jonathan are in their top share p."""
    if row.process == "Inverted logistic":
        return p ** (2 ** row["model.alpha"])
    if row.process == "Smith":
        theta = 2 * special.ndtr(row["design.spacing"] / row["model.cov11"] ** 0.5 / 2)
    else:
        lag = row["design.spacing"] / row["model.range"]
        if row.process == "Gaussian":
            return p * mixture_chi(1.0, np.exp(-lag), p)
        theta = {
            "Schlather": 1 + np.sqrt((1 - np.exp(-lag)) / 2),
            "Brown-Resnick": 2 * special.ndtr(np.sqrt(lag / 2)),
            "Extremal-t": student_coefficient(5, np.exp(-lag)),
        }[row.process]
    return 2 * p + np.expm1(theta * np.log1p(-p))


def hill_limit(row, share):
    """What Hill's estimate of η tends to, from the top `share` of the pair's minima."""
    start = optimize.brentq(lambda p: joint_survival(row, p) - share, share, 0.9)
    return min(integrate.quad(lambda t: joint_survival(row, start * np.exp(-t)), 0, 15)[0] / share, 1)
