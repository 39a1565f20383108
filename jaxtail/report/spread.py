"""A few sites that stand for many."""

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import cdist

from jaxtail.data.dataset import Dataset
from jaxtail.io.readers.read import read_data
from jaxtail.margins.ranks import ranks_of


def spread_sites(dataset: Dataset, count: int) -> Dataset:
    """The most central site of each of `count` clusters."""
    if dataset.sites is None or len(dataset.names) <= count:
        return dataset
    coords = dataset.sites.coords
    labels = cut_tree(linkage(coords, "ward"), count).ravel()
    clusters = (np.flatnonzero(labels == label) for label in range(count))
    picks = sorted(own[cdist(coords[own], coords[own]).sum(axis=1).argmin()] for own in clusters)
    return read_data(dataset, columns=[dataset.names[pick] for pick in picks])


def closest_pair(dataset: Dataset, threshold: float) -> Dataset:
    """The two variables that are most often extreme together."""
    exceeds = (ranks_of(dataset.values) > threshold).astype(float)
    pair = np.unravel_index(np.argmax(np.triu(exceeds.T @ exceeds + 1, 1)), (len(dataset.names),) * 2)
    return read_data(dataset, columns=[dataset.names[pick] for pick in pair])
