"""The settings of a fit that works from the extreme rows above one threshold."""

from dataclasses import replace

import numpy as np

from jaxtail.data.dataset import Dataset
from jaxtail.data.names import site_thresholds
from jaxtail.errors import InputError, abridged, checked_precision, checked_seed, upper_quantile
from jaxtail.estimation.by_events.record import dry_shares
from jaxtail.estimation.fit import Settings
from jaxtail.estimators.request import FitRequest
from jaxtail.estimators.templates import Template
from jaxtail.margins.registry import Ranked, changed_parameters, margin_for
from jaxtail.margins.transform import MOST_BLOCKS_A_YEAR, check_exceedances
from jaxtail.models.parts import supplies
from jaxtail.options import FitOptions

# Counts say less than values do, so a short record gets a lower threshold.
_THRESHOLDS = (0.95, 0.9, 0.8)
_WANTED_EXCEEDANCES = 350


def default_threshold(values: np.ndarray) -> float:
    """Return the highest threshold that leaves enough exceedances, unless the sites are dry up to it."""
    rows = np.sum(~np.isnan(values), axis=0).mean()
    dry = np.quantile(dry_shares(values), 0.9)
    wet = [threshold for threshold in _THRESHOLDS if threshold > dry] or _THRESHOLDS[:1]
    return next((threshold for threshold in wet if rows * (1 - threshold) >= _WANTED_EXCEEDANCES), wet[-1])


def above_one_threshold(method: str, dataset: Dataset, template: Template, options: FitOptions) -> FitRequest:
    """Resolve the threshold, the margins and the rule for ties, and note what may not suit the data."""
    given = default_threshold(dataset.values) if options.threshold is None else options.threshold
    thresholds = site_thresholds(given, dataset.names)
    if np.ptp(thresholds):
        raise InputError(f"This {template.model.name} fit takes one threshold for all the sites.")
    margin = margin_for(options.margins or Ranked.name, False)
    settings = Settings(
        method=method,
        threshold=upper_quantile(float(thresholds[0])),
        censoring="partial",
        margins=margin.name,
        precision=checked_precision(options.precision),
        seed=checked_seed(options.seed),
        ties="average",
        cutoff=None,
        range_by=template.range_by,
        margin_params=changed_parameters(margin),
    )
    notes = [*template.notes, *check_exceedances(dataset, margin, thresholds, True)]
    dry = np.array(dataset.names)[dry_shares(dataset.values) > thresholds].tolist()
    if dry:
        notes.append(f"The threshold is among the tied lowest values at {abridged(dry)}. Raise it.")
    if 0 < (dataset.rows_per_year or 0) <= MOST_BLOCKS_A_YEAR and not supplies(template.model).maxima_density:
        notes.append(
            "The rows may be block maxima, for which the max-stable models are made. This fit uses the highest."
        )
    ties, tie_notes = margin._tie_rule(dataset.values, options.ties, thresholds)
    # The rest of the note is about the bias of a likelihood.
    notes += [note.partition(" That lessens")[0] for note in tie_notes]
    return FitRequest(dataset, template.model, template.fixed, replace(settings, ties=ties), tuple(notes))
