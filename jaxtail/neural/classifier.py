"""The network that weighs the families of both dependence classes. It is trained once, and comes with jaxtail.

`experiments/class_network/` holds the laws that it learns from, and trains it.
"""

from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtail.neural.class_summaries import LEAST_CHI
from jaxtail.neural.familiarity import Familiarity
from jaxtail.neural.layers import Dense, Perceptron, log_softmax, outputs_of, swish
from jaxtail.numerics.arrays import namespace

WEIGHTS = "classifier.npz"
# Each family's name, and whether it is asymptotically dependent. One that spans both classes stands on both sides.
FAMILIES = (
    ("hw", True),
    ("student", True),
    ("scale mixture", True),
    ("max-stable", True),
    ("hw-local", True),
    ("max-mixture", True),
    ("shared shocks", True),
    ("hw", False),
    ("gaussian", False),
    ("scale mixture", False),
    ("inverted max-stable", False),
    ("hw-local", False),
    ("max-mixture", False),
    ("shared shocks", False),
)
IS_DEPENDENT = np.array([is_dependent for _, is_dependent in FAMILIES])
# The edges of the bins in which it places a limit of χ.
CHI_EDGES = np.linspace(0, 1, round(1 / LEAST_CHI) + 1)


class Voter(NamedTuple):
    """One of several networks that differ only in their random start."""

    trunk: Perceptron
    of_families: Perceptron
    of_chi: Perceptron

    def __call__(self, of_record: Any, of_groups: Any) -> tuple[Any, Any]:
        """The log probabilities of the families; and, given dependence, those of each group's bin of χ."""
        xp = namespace(self, of_record)
        hidden = swish(outputs_of(self.trunk, of_record))
        beside = xp.broadcast_to(hidden[..., None, :], (*of_groups.shape[:-1], hidden.shape[-1]))
        of_chi = outputs_of(self.of_chi, xp.concatenate([beside, of_groups], axis=-1))
        return log_softmax(outputs_of(self.of_families, hidden)), log_softmax(of_chi)


class Votes(NamedTuple):
    families: Any  # (..., families): their probabilities
    chi: Any  # (..., groups, bins): given asymptotic dependence, the probabilities of the bins
    strangeness: Any


class Classifier(NamedTuple):
    record_whitening: Dense
    group_whitening: Dense
    voters: tuple[Voter, ...]
    familiarity: Familiarity

    def __call__(self, of_record: Any, of_groups: Any) -> Votes:
        xp = namespace(self, of_record)
        of_record = self.record_whitening(of_record)
        logs = zip(*(voter(of_record, self.group_whitening(of_groups)) for voter in self.voters), strict=True)
        families, chi = (xp.exp(xp.stack(each)).mean(axis=0) for each in logs)
        return Votes(families, chi, self.familiarity.strangeness(of_record))


def blank_classifier(voters: int) -> Classifier:
    """Its form, into which stored arrays are put in order."""
    layer = Dense(0, 0)
    voter = Voter((layer,) * 3, (layer,), (layer,) * 2)
    return Classifier(layer, layer, (voter,) * voters, Familiarity((layer,) * 2, (layer,) * 3, 0))


@cache
def trained_classifier() -> Classifier:
    with (files(__package__) / WEIGHTS).open("rb") as file, np.load(file) as stored:
        arrays = [stored[name].astype(np.float32) for name in stored.files if name != "voters"]
        return jax.tree.unflatten(jax.tree.structure(blank_classifier(int(stored["voters"]))), arrays)
