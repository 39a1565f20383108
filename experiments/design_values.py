#!/usr/bin/env python
"""Is the 100-year value right in the data's units, and better than a GEV fitted to the target's own annual maxima?

    python design_values.py levels                  each site's level, and the intervals of `risk`, in made-up climates
    python design_values.py years                   six measures of whole storms there, from `simulate_years`
    python design_values.py levels DATA SITES       the same on held-out years of a real record, by the quantile score
    python design_values.py years DATA SITES
    python design_values.py truth                   writes the climates' true curves, from 40,000 years of each

An *error* is the factor between 100 years and the true return period of the estimated 100-year value.
The last line printed is JSON.
"""

import argparse
import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.ndimage import maximum_filter1d, uniform_filter1d

CURVE = np.array([2, 5, 10, 20, 50, 100, 200, 500, 1000])  # return periods at which the truth is kept
SCORED = np.array([10, 25, 100])  # those scored on real records
RECORD_YEARS, SIMULATED_YEARS = 40, 4000


def annual_measures(values, low, high):
    """One number a year for each measure. Sites are scaled to be 0 at their 2-year level and 1 at their 10-year."""
    z = ((values - low) / (high - low)).astype("f4")
    half, week, mean = z.shape[2] // 2, maximum_filter1d(z, 7, axis=1), z.mean(2)
    return {
        **{f"site {i}": peaks for i, peaks in enumerate(z.max(1).T)},
        "half the sites, one day": np.partition(z, half, axis=2)[..., half].max(1),
        "half the sites, one week": np.partition(week, half, axis=2)[..., half].max(1),
        "area mean, one day": mean.max(1),
        "area mean, five days": uniform_filter1d(mean, 5, axis=1).max(1),
        "worst storm's loss": week.clip(0).mean(2).max(1),
        "year's loss": z.max(1).clip(0).mean(1),
    }


def gev_levels(maxima, periods):
    """The baseline: a GEV by L-moments (Hosking, Wallis and Wood 1985)."""
    x, n, i = np.sort(maxima).astype(float), len(maxima), np.arange(len(maxima))
    b0, b1, b2 = x.mean(), np.mean(x * i / (n - 1)), np.mean(x * i * (i - 1) / (n - 1) / (n - 2))
    c = (2 * b1 - b0) / (3 * b2 - b0) - np.log(2) / np.log(3)
    k = 7.859 * c + 2.9554 * c**2
    scale = (2 * b1 - b0) * k / (1 - 2**-k) / special.gamma(1 + k)
    return stats.genextreme.ppf(1 - 1 / periods, k, b0 - scale * (1 - special.gamma(1 + k)) / k, scale)


def estimates(what, fit, names, low, high, periods):
    """The product's values for these return periods, by measure."""
    import jaxtail

    if what == "levels":
        levels = np.array(
            [[x.level for x in jaxtail.risk(fit, 1, return_period=float(t)).sites] for t in periods], float
        )
        return {f"site {i}": ((levels - low) / (high - low))[:, i] for i in range(len(names))}
    measures = annual_measures(np.asarray(jaxtail.simulate_years(fit, SIMULATED_YEARS).values), low, high)
    return {name: np.quantile(x, 1 - 1 / periods) for name, x in measures.items() if not name.startswith("site")}


def intervals(fit, names, truth):
    """For events that truly come once in 100 years: whether the interval holds that, and its ends' ratio."""
    import jaxtail

    low, high, half = np.array(truth["low"]), np.array(truth["high"]), len(names) // 2
    asked = [(f"site {i}", 1, [i], {}) for i in (1, half, len(names) - 1)] + [
        ("half the sites, one day", half, range(len(names)), {}),
        ("half the sites, one week", half, range(len(names)), {"window": 6}),
    ]
    for measure, k, sites, options in asked:
        levels = low + np.interp(100, CURVE, truth["curves"][measure]) * (high - low)
        try:
            chance = jaxtail.risk(
                fit, k, level={names[i]: levels[i] for i in sites}, **options
            ).episodes.annual_probability
        except jaxtail.InputError:
            chance = None
        if chance is None or chance.lower is None or chance.upper is None:
            yield False, np.inf  # A refusal, or no interval, counts as a miss.
        else:
            yield chance.lower <= 0.01 <= chance.upper, chance.upper / max(chance.lower, 1e-12)


def log_error(value, curve):
    beyond = curve[-1] + (curve[-1] - curve[-4])  # about 10,000 years
    return abs(np.interp(value, [*curve, beyond], np.log([*CURVE, 10_000])) - np.log(100))


def write_truth(climates, path):
    truths = {}
    for climate in climates["CLIMATES"]:
        rng = np.random.default_rng(0)
        low, high = np.quantile(np.concatenate([climate(rng, 250).max(1) for _ in range(12)]), [0.5, 0.9], axis=0)
        parts = [annual_measures(climate(rng, 250), low, high) for _ in range(160)]
        curves = {name: np.quantile(np.concatenate([x[name] for x in parts]), 1 - 1 / CURVE) for name in parts[0]}
        curves = {name: curve.round(4).tolist() for name, curve in curves.items()}
        truths[climate.__name__] = {"low": low.tolist(), "high": high.tolist(), "curves": curves}
    path.write_text(json.dumps(truths) + "\n")


def in_climates(what, climates, truths, records, first_seed):
    import jaxtail

    dates = pd.date_range("1981", f"{1980 + RECORD_YEARS}-12-31", name="date")
    dates, names = dates[(dates.month != 2) | (dates.day != 29)], [f"s{i:02d}" for i in range(len(climates["POINTS"]))]
    errors, held, hundred = [], [], np.array([100])
    for climate in climates["CLIMATES"]:
        truth = truths[climate.__name__]
        low, high = np.array(truth["low"]), np.array(truth["high"])
        for seed in range(first_seed, first_seed + records):
            values = climate(np.random.default_rng(seed), RECORD_YEARS).round(3)
            table = pd.DataFrame(values.reshape(len(dates), -1), dates, names).reset_index()
            fit, own = jaxtail.fit(table, climates["POINTS"], model="auto"), annual_measures(values, low, high)
            for name, (value,) in estimates(what, fit, names, low, high, hundred).items():
                both = [log_error(x, truth["curves"][name]) for x in (value, gev_levels(own[name], hundred)[0])]
                errors.append((climate.__name__, "site" if what == "levels" else name, *both))
            held += [(climate.__name__, *found) for found in intervals(fit, names, truth)]
    errors = pd.DataFrame(errors, columns=["climate", "measure", "jaxtail", "gev"])
    held = pd.DataFrame(held, columns=["climate", "covered", "width"])
    print(
        np.exp(errors.groupby(["climate", "measure"]).mean()).round(2), held.groupby("climate").covered.mean(), sep="\n"
    )
    typical = np.exp(errors[["jaxtail", "gev"]].mean())
    return {"error": typical.jaxtail, "gev": typical.gev, "covered": held.covered.mean(), "width": held.width.median()}


def whole_years(data):
    """The full years or seasons of a daily record, as a list of tables. Sites with over 3% missing are left out."""
    data = data.loc[(data.index.month != 2) | (data.index.day != 29), data.isna().mean() < 0.03]
    is_seasonal = data.index.month.nunique() < 12
    label = np.cumsum(data.index.diff() > pd.Timedelta(days=60)) if is_seasonal else data.index.year
    years = [year for _, year in data.groupby(label)]
    return [year for year in years if len(year) == np.median([len(x) for x in years])]


def on_record(what, data_file, sites_file):
    """Fits every second year, or every sixth of a record of over 120, and scores the others."""
    import jaxtail

    years = whole_years(pd.read_csv(data_file, index_col="date", parse_dates=True))
    names, step = list(years[0].columns), 6 if len(years) > 120 else 2
    sites = pd.read_csv(sites_file, dtype={"site": str}).set_index("site").loc[names].reset_index()
    values = np.stack([year.fillna(year.median()).fillna(0).to_numpy() for year in years])
    low, high = np.quantile(values.max(1), [0.5, 0.9], axis=0)
    seen, scores = annual_measures(values, low, high), []
    for fold in range(2):
        fitted = np.arange(len(years)) % step == fold
        fit = jaxtail.fit(pd.concat(years[fold::step]).reset_index(), sites, model="auto")
        for name, levels in estimates(what, fit, names, low, high, SCORED).items():
            for method, guess in (("jaxtail", levels), ("gev", gev_levels(seen[name][fitted], SCORED))):
                miss = (seen[name][~fitted, None] - guess) / seen[name].std()
                scores.append((method, *np.mean(miss * (1 - 1 / SCORED - (miss < 0)), axis=0)))
    scores = pd.DataFrame(scores, columns=["method", *SCORED]).groupby("method").mean()
    ratios = scores.loc["jaxtail"] / scores.loc["gev"]
    print("quantile score over the GEV's, by return period:", dict(zip(SCORED.tolist(), ratios.round(3), strict=True)))
    return {"score": np.exp(np.log(ratios).mean())}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["levels", "years", "truth"])
    parser.add_argument("files", nargs="*")
    parser.add_argument("--climates", type=Path, default=Path(__file__).with_name("climates.py"))
    parser.add_argument("--records", type=int, default=6)
    parser.add_argument("--seed", type=int, default=100)
    args = parser.parse_args()
    climates, truth_file = runpy.run_path(str(args.climates)), args.climates.with_suffix(".json")
    if args.what == "truth":
        write_truth(climates, truth_file)
    elif args.files:
        print(json.dumps(on_record(args.what, *args.files)))
    else:
        print(json.dumps(in_climates(args.what, climates, json.loads(truth_file.read_text()), args.records, args.seed)))
