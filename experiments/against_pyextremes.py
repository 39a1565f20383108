"""`return_levels` against pyextremes' declustered fit, with the same threshold and gap.

pip install pyextremes
python experiments/against_pyextremes.py ../shared/data
"""

import sys
from pathlib import Path

import pandas as pd
from pyextremes import EVA

import jaxtail

PERIODS = (1, 10, 100)
# The file, its column, the threshold's quantile, the gap in rows, the step and the rows in a year or its season
CASES = [
    ("buoy_44007", "hs", 0.99, 48, pd.Timedelta(hours=1), 8766),
    ("danube_summer", "g01", 0.9, 5, pd.Timedelta(days=1), 92),
]
YEAR = pd.Timedelta(days=365.2425)

for name, column, quantile, gap, step, rows_per_year in CASES:
    series = pd.read_csv(Path(sys.argv[1], f"{name}.csv"), index_col="date", parse_dates=True)[column].dropna()
    ours = jaxtail.return_levels(series, PERIODS, threshold=quantile, gap=gap)
    theirs = EVA(series)
    theirs.get_extremes("POT", threshold=series.quantile(quantile), r=gap * step)
    theirs.fit_model("MLE", "genpareto")
    # pyextremes counts all the time from the first row to the last. A longer or shorter "year" undoes that.
    spanned = (series.index[-1] - series.index[0]) / YEAR
    observed = len(series) / rows_per_year
    table = {
        "jaxtail": ours.level.to_numpy(),
        "pyextremes": theirs.get_return_value(PERIODS)[0],
        "pyextremes, by observed years": theirs.get_return_value(PERIODS, YEAR * spanned / observed)[0],
    }
    storms = round(ours.extremal_index[0] * (series > series.quantile(quantile)).sum())
    print(f"{name}, {column}: {storms} storms, and {len(theirs.extremes)} in pyextremes")
    print(f"{observed:.2f} years observed, of {spanned:.2f} from the first row to the last")
    print(pd.DataFrame(table, pd.Index(PERIODS, name="years")).round(4), end="\n\n")
