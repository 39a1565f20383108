"""A margin once it is fitted: what every question about levels in the data's units goes through."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.data.dataset import Dataset
from jaxtail.data.frame import Frame, as_dataset
from jaxtail.errors import InputError
from jaxtail.margins.base import Margin
from jaxtail.margins.marginals import Marginals
from jaxtail.margins.places import Gauges, Places, Times, Year
from jaxtail.numerics.trees import STATIC
from jaxtail.space.sites import Sites


def checked_year(year: object) -> int | None:
    if year is None:
        return None
    if not (isinstance(year, numbers.Real) and float(year).is_integer() and abs(float(year)) < 1e4):
        raise InputError(f"The year must be a whole number, such as 2050, not {year!r}.")
    return int(float(year))


class FittedMargin(Margin):
    """The distribution of every fitted site at every time, and its reach to new places and other years.

    A subclass gives `marginals`, the distributions in a frame, and says how a frame is made.
    """

    _promised = ("params", "entries", "replace", "frame", "log_survival", "log_pdf", "inverse_log_survival")

    gauges: Gauges = field(metadata=STATIC, repr=False)

    def marginals(self, frame: Frame) -> Marginals:
        """The distributions at the frame's times and places. Runs under NumPy and under jit."""
        raise NotImplementedError

    def frame_at(self, times: Times, places: Places) -> Frame:
        """Prepare, in NumPy, all that `marginals` needs and that does not depend on the parameters."""
        raise NotImplementedError

    def times_of(self, data: Dataset) -> Times:
        """The times of the data's rows. Data that lack a variable that the margin uses are refused."""
        raise NotImplementedError

    def year(self, year: int | None, climate: Mapping[str, float] | None, by_day: bool = False) -> Year:
        """One year, by default the record's last. Unless it is wanted `by_day`, days that are alike are grouped."""
        raise NotImplementedError

    def new_places(self, sites: Sites, may_interpolate: bool) -> tuple[Places, list[str]]:
        """Places other than the gauges, with notes. Covariates that they lack are refused, or else interpolated."""
        raise NotImplementedError

    def sampled(self, rng: np.random.Generator, count: int) -> list["FittedMargin"]:
        """What the margin could be, given its own errors. One that is taken as known gives itself each time."""
        return [self] * count

    def standardised(self, data: Dataset) -> Dataset:
        """The data with any seasons and trends taken out."""
        return data

    def cautions(self) -> list[str]:
        """What to say of an interval for levels in the data's units, which rests on `sampled`."""
        return []

    def summary(self) -> str:
        """What a printed fit says of it, beyond its name."""
        return ""

    def lacking_tails(self) -> list[str]:
        """The gauges at which no tail could be fitted."""
        return []

    def at(self, times: Times, places: Places) -> Marginals:
        return self.marginals(self.frame_at(times, places))

    def at_rows(self, data: Dataset, rows: Sequence[int] | np.ndarray, places: Places) -> Marginals:
        """The distributions at the times of some of the data's rows."""
        return self.at(self.times_of(data).within(np.asarray(rows)), places)

    def frame(self, data: Dataset | pd.DataFrame | pd.Series) -> Frame:
        data = as_dataset(data)
        frame = self.frame_at(self.times_of(data), self.gauges.named(data.names))
        return replace(frame, values=data.values)

    def log_survival(self, x: Any, frame: Frame) -> Any:
        return self.marginals(frame).log_survival(x)

    def log_pdf(self, x: Any, frame: Frame) -> Any:
        return self.marginals(frame).log_pdf(x)

    def inverse_log_survival(self, log_survival: Any, frame: Frame) -> Any:
        return self.marginals(frame).inverse_log_survival(log_survival)
