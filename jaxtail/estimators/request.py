"""A checked request to fit one model to one data set, and its data as an estimator sees them."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from jaxtail.data.dataset import Dataset
from jaxtail.data.time_blocks import time_blocks
from jaxtail.estimation.by_events.record import Record, dry_shares
from jaxtail.estimation.fit import Settings
from jaxtail.estimation.problem import free_mask
from jaxtail.estimation.regressors import Regressors
from jaxtail.likelihoods.base import Sample
from jaxtail.margins.site_scales import AnyScale
from jaxtail.models.base import Model
from jaxtail.neural.network import Network
from jaxtail.space.sites import coords_of

# The number of resamples of the years behind a fit's refits.
RESAMPLES = 80


class UniformData(NamedTuple):
    """A data set after its margins: the padded uniform values, each site's distribution, and notes."""

    sample: Sample
    scales: tuple[AnyScale, ...]
    notes: list[str]


@dataclass(frozen=True)
class FitRequest:
    """Vary one with `dataclasses.replace`. Those whose data have a similar shape share one compilation."""

    dataset: Dataset
    model: Model
    fixed: frozenset[str]
    settings: Settings
    notes: tuple[str, ...] = ()
    fits: int = 1  # about how many like it will run, which decides how hard the compiler works
    is_replicate: bool = False  # of data that a bootstrap has resampled, or simulated
    network: Network | None = None  # one that is already trained for it
    regressors: Regressors | None = None  # of the model's slopes

    @property
    def free(self) -> np.ndarray:
        """Marks the model's entries that are to be estimated."""
        return free_mask(self.model, self.fixed)

    def of_rows(self, rows: np.ndarray) -> Self:
        """The same request, for some of the rows."""
        times = None if self.dataset.times is None else self.dataset.times[rows]
        return replace(self, dataset=replace(self.dataset, values=self.dataset.values[rows], times=times))

    def record(self, u: np.ndarray) -> Record:
        """Return the uniform values, less any padding, divided into years that can be resampled."""
        dataset = self.dataset
        rows, sites = dataset.values.shape
        u = u[:rows, :sites]
        threshold = float(np.mean(self.settings.threshold))
        blocks = time_blocks(dataset.times, u > threshold)
        dry = dry_shares(dataset.values)
        return Record(u, coords_of(dataset), blocks, threshold, dry, self.settings.seed, RESAMPLES)
