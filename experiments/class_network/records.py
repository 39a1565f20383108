"""Training records: a law, a design, and the blemishes of real data, none of which changes the class."""

import numpy as np
from laws import LAWS, SPECTRAL_DRAWS, Sample, Space, log_uniform
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from jaxtail.neural.class_summaries import (
    FEWEST_ROWS,
    LEAST_CHI,
    MOST_ROWS,
    MOST_SITES,
    class_summaries,
    highest_threshold,
    usual_threshold,
)
from jaxtail.neural.classifier import FAMILIES, IS_DEPENDENT
from jaxtail.neural.summaries import ranked_groups

SHARES = np.array([LAWS[family][1] for family in FAMILIES]) / 2
GROUPS = 3
# One record in so many is of two regions that share no storms.
SPLIT_EVERY = 16


def ranks(values):
    """For values with no ties and no gaps. It is several times quicker than pandas."""
    series = np.ascontiguousarray(values.T)
    found = np.empty(series.shape, np.float32)
    np.put_along_axis(found, np.argsort(series, axis=1), np.arange(1, len(values) + 1, dtype=np.float32), axis=1)
    return found.T


def exponential_margins(values):
    return -np.log1p(-ranks(values).astype(float) / (len(values) + 1))


def drawn_design(rng):
    sites = 2 if rng.random() < 0.1 else int(log_uniform(rng, 3, MOST_SITES + 6))
    sites = min(sites, MOST_SITES)
    rows = int(log_uniform(rng, FEWEST_ROWS, MOST_ROWS) if rng.random() < 0.4 else log_uniform(rng, 800, 9000))
    coords = rng.random((sites, 2)) * [1, 1 if rng.random() < 0.8 else rng.random()]
    if rng.random() < 0.2:  # Sites with a close neighbour, as the classifier is given from a large network.
        half = sites // 2
        coords[:half] = coords[half : 2 * half] + log_uniform(rng, 0.02, 0.2) * rng.standard_normal((half, 2))
    return rows, coords


def with_regime(rng, space, sample, is_dependent):
    """Some of the rows come from a second law, which may be stormier or calmer."""
    is_lasting = is_dependent and rng.random() < 0.6
    law, _ = LAWS[FAMILIES[rng.choice(len(FAMILIES), p=2 * SHARES * (is_lasting == IS_DEPENDENT))]]
    other = law(space, is_lasting)
    share = rng.uniform(0.1, 0.5)
    shift = rng.uniform(-1, 0.5)
    spells = np.arange(space.rows) // round(log_uniform(rng, 1, 10) if space.memory else 1)
    is_other = (rng.random(space.rows) < share)[spells, None]
    values = np.where(is_other, exponential_margins(other.values) + shift, exponential_margins(sample.values))
    values += 1e-6 * rng.random(values.shape)
    if not is_dependent:
        return Sample(values)
    lone = space.sites * np.eye(space.sites)[np.arange(SPECTRAL_DRAWS) % space.sites]
    of_tail = share * np.exp(shift) / (share * np.exp(shift) + 1 - share)
    is_other = rng.random((SPECTRAL_DRAWS, 1)) < of_tail
    return Sample(values, np.where(is_other, other.spectral if is_lasting else lone, sample.spectral))


def with_noise(rng, sample):
    """Each gauge has an error of its own."""
    size = rng.uniform(0.05, 0.5)

    def noise(shape):
        return size * rng.standard_normal(shape, np.float32)

    values = exponential_margins(sample.values) + noise(sample.values.shape)
    return Sample(values, None if sample.spectral is None else sample.spectral * np.exp(noise(sample.spectral.shape)))


def with_season(rng, values):
    phases = 2 * np.pi * (np.arange(len(values)) / rng.choice([90, 365]) + rng.random())
    return exponential_margins(values) + rng.uniform(0.1, 1.2) * np.cos(phases)[:, None]


def lasting(rng, values, memory):
    """Rows repeat, or each storm dies away as a maximum or as a sum."""
    kind = rng.random()
    exponential = exponential_margins(values)
    if kind < 0.25:
        return exponential[np.cumsum(rng.random(len(values)) > memory) % len(values)] + 1e-7 * rng.random(values.shape)
    if kind < 0.6:
        decay = -np.log(memory) * np.arange(len(values))[:, None]
        return np.maximum.accumulate(exponential + decay) - decay
    index = rng.uniform(1, 4)
    return lfilter([1], [1, -(memory ** (1 / index))], np.exp(exponential / index), axis=0)


def as_observed(rng, values):
    """Ranks, after any rounding and gaps, and the share of ties that `tie_share` would find."""
    rows, sites = values.shape
    tie_share = 0.0
    if rng.random() < 0.15:
        step = log_uniform(rng, 0.03, 0.7)
        values = np.floor(exponential_margins(values) / step + rng.random(sites)) + rng.random(values.shape)
        tie_share = np.tanh(step / 2)
    is_missing = np.zeros(values.shape, bool)
    if rng.random() < 0.2:
        length = round(log_uniform(rng, 1, rows / 5))
        shares = rng.uniform(0, 0.9) * rng.random(sites)
        is_missing = (rng.random((rows // length + 1, sites)) < shares)[np.arange(rows) // length]
    elif rows > 60 and rng.random() < 0.08:  # The gauges opened and closed at different times.
        opened = rng.uniform(-0.5, 0.6, sites)
        times = np.arange(rows)[:, None] / rows
        is_missing = (times < opened) | (times > opened.clip(0) + rng.uniform(0.3, 1.5, sites))
    u = ranks(np.where(is_missing, np.inf, values)).astype(float) / (np.sum(~is_missing, axis=0) + 1)
    return np.where(is_missing, np.nan, u), tie_share


def limits_of_chi(spectral):
    spectral = (spectral / np.maximum(spectral.mean(axis=0), 1e-9)).astype(np.float32).T.copy()
    return np.array([np.minimum(site, spectral).mean(axis=1) for site in spectral]).clip(0, 1)


def mean_by_group(groups, chi):
    return np.sum(groups * chi, axis=(1, 2)) / groups.sum(axis=(1, 2))


def drawn_law(rng, family, rows, coords, memory, is_apart):
    """Its values, and the limits of its pairs' χ. A limit too small to matter is not taught as dependence."""
    law, _ = LAWS[family]
    _, is_dependent = family
    while True:
        space = Space(rng, rows, coords, memory)
        sample = law(space, is_dependent)
        if rng.random() < 0.12:
            sample = with_regime(rng, space, sample, is_dependent)
        if rng.random() < 0.15:
            sample = with_noise(rng, sample)
        values = np.where(is_apart, np.roll(sample.values, rows // 2, axis=0), sample.values)
        if not is_dependent:
            return values, np.zeros((len(coords),) * 2)
        chi = limits_of_chi(sample.spectral) * (is_apart[:, None] == is_apart)
        if mean_by_group(ranked_groups(-chi, (0, 0.1)), chi)[0] >= LEAST_CHI:
            return values, chi


def training_record(seed, number):
    """The record's summaries, its family's number, and the summaries and mean limit of χ of some groups of pairs."""
    rng = np.random.default_rng([seed, number])
    choice = rng.choice(len(FAMILIES), p=SHARES)
    rows, coords = drawn_design(rng)
    block = round(log_uniform(rng, 2, 90)) if rows < 300 and rng.random() < 0.4 else 1
    memory = rng.uniform(0.05, 0.92) * (block == 1 and rows > 200 and rng.random() < 0.5)
    is_latent = rng.random() < 0.45
    is_apart = np.zeros(len(coords), bool)
    if number % SPLIT_EVERY == 0 and len(coords) > 2:
        is_apart = coords[:, 0] > np.quantile(coords[:, 0], rng.uniform(0.2, 0.8))
    values, chi = drawn_law(rng, FAMILIES[choice], rows * block, coords, memory * is_latent, is_apart)
    coords = coords + 10 * is_apart[:, None]
    if rng.random() < 0.12:
        values = with_season(rng, values)
    if memory and not is_latent:
        values = lasting(rng, values, memory)
    values = values.reshape(rows, block, -1).max(axis=1)
    threshold = usual_threshold(rows)
    if rng.random() < 0.4:
        threshold = 1 - log_uniform(rng, 1 - highest_threshold(rows), 0.5)
    u, tie_share = as_observed(rng, values)
    found = class_summaries(u, threshold, tie_share)
    starts = rng.random(GROUPS - 1) * [0.3, 1] * (rng.random(GROUPS - 1) < 0.7)
    spans = [(start, min(start + log_uniform(rng, 0.05, 0.6), 1)) for start in starts.clip(max=0.95)]
    groups = np.array([found.strongest, *(ranked_groups(cdist(coords, coords), span)[0] for span in spans)])
    return found.of_record, choice, found.of_groups(groups).astype(np.float32), mean_by_group(groups, chi)


def training_records(seed, numbers):
    return [np.array(part) for part in zip(*(training_record(seed, number) for number in numbers), strict=True)]
