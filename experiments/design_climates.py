"""Eight made-up climates, on which the default margins were chosen. Their tails run from bounded to heavy.

Each takes a random generator and a number of years, and gives (years, 365, 12) daily values at `POINTS`.
`design_values.py --climates` takes this file.
"""

import numpy as np
from scipy import special
from scipy.signal import lfilter

DAYS = 365
SITES = 12
POINTS = np.random.default_rng(41).uniform(size=(SITES, 2))
DISTANCES = np.linalg.norm(POINTS[:, None] - POINTS, axis=-1)
EAST = POINTS[:, 0] - 0.5
SIZES = np.exp(np.random.default_rng(42).normal(0, 0.3, SITES))
ODDITIES = np.random.default_rng(43).normal(size=SITES)


def season(years, peak):
    return np.tile(np.cos(2 * np.pi * (np.arange(DAYS) - peak) / DAYS), years)[:, None]


def weather(rng, years, memory, reach=None):
    """Standard normal values that persist from day to day. With no `reach`, one series serves all the sites."""
    noise = rng.standard_normal((years * DAYS + 300, 1 if reach is None else SITES), "f4")
    if reach is not None:
        noise = noise @ np.linalg.cholesky(np.exp(-DISTANCES / reach)).T.astype("f4")
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[300:]


def hazards(normal):
    return -np.log(special.ndtr(-normal))


def by_year(values):
    return values.reshape(-1, DAYS, SITES)


def showers(rng, years):
    """Rain on a third of the days, with a stretched exponential tail that is longer in the east."""
    wet = (hazards(weather(rng, years, 0.35, 0.5)) - 1.1).clip(0)
    return by_year(5 * SIZES * (1 + 0.3 * season(years, 230)) * wet ** (1.3 + 0.2 * EAST))


def cloudbursts(rng, years):
    """Local rain with a Pareto tail."""
    wet = (hazards(weather(rng, years, 0.1, 0.25)) - 1.5).clip(0)
    return by_year(8 * SIZES * np.expm1(0.15 * wet) / 0.15)


def floods(rng, years):
    """Heavy tails that differ from river to river, and recessions of different lengths."""
    shapes = 0.15 + 0.07 * ODDITIES
    rain = np.expm1(shapes * (hazards(weather(rng, years, 0.3, 1.5)) - 2).clip(0)) / shapes
    runoff = rain * np.exp(0.3 * season(years, 40) + 0.25 * weather(rng, years, 0.99))
    flows = [lfilter([1], [1, -kept], own) for kept, own in zip(0.7 + 0.3 * EAST, runoff.T, strict=True)]
    return by_year(100 * SIZES**3 * (0.2 + np.transpose(flows)))


def snowmelt(rng, years):
    """A long spring flood in every year, and autumn storms that make the largest ones."""
    pack = np.repeat(rng.gamma(12, 1 / 12, (years, 1)) * rng.gamma(60, 1 / 60, (years, SITES)), DAYS, axis=0)
    melt = 6 * pack * np.exp(12 * (season(years, 120) - 1) + 0.15 * weather(rng, years, 0.8, 2.0))
    storms = (hazards(weather(rng, years, 0.3, 1.0)) - 2.5).clip(0) * (1 + 0.6 * season(years, 290))
    return by_year(30 * SIZES * (0.5 + melt + (0.9 + 0.4 * EAST) * lfilter([1], [1, -0.6], storms, axis=0)))


def surges(rng, years):
    """Winter surges on top of the spring and neap tides."""
    tide = np.cos(2 * np.pi * np.arange(years * DAYS) / 14.77 + rng.uniform(0, 7))[:, None]
    wind = weather(rng, years, 0.55, 2.0)
    surge = 0.13 * (1 + 0.5 * season(years, 10)) * (wind + 0.18 * wind**2)
    return by_year(2 * SIZES + (0.3 + 0.2 * EAST) * tide + surge * SIZES**0.5)


def waves(rng, years):
    """Nearly lognormal heights, which shallow water holds back at some sites."""
    deep = 1.8 * np.exp(0.35 * season(years, 15) + 0.38 * weather(rng, years, 0.7, 1.5))
    depths = 25 * np.exp(0.4 * ODDITIES)
    return by_year(depths * np.tanh(SIZES**0.5 * deep / depths))


def warmth(rng, years):
    """Temperatures with a true upper end, and hot summers."""
    normal = 0.9 * weather(rng, years, 0.7, 1.5) + 0.436 * weather(rng, years, 0.97)
    return by_year(12 + 5 * EAST + 9 * season(years, 205) - 17 * SIZES**0.3 * np.expm1(-0.22 * hazards(normal)))


def winds(rng, years):
    """Weibull speeds, in storms that often reach every site."""
    normal = 0.75 * weather(rng, years, 0.4) + 0.661 * weather(rng, years, 0.4, 0.4)
    return by_year(8 * SIZES * (1 + 0.15 * season(years, 0)) * hazards(normal) ** (0.5 + 0.04 * ODDITIES))


CLIMATES = (showers, cloudbursts, floods, snowmelt, surges, waves, warmth, winds)
