import pytest

from jaxtail.estimators.registry import ESTIMATORS
from jaxtail.likelihoods.registry import LIKELIHOODS
from jaxtail.margins.registry import MARGINS
from jaxtail.models.registry import MODELS
from jaxtail.space.registry import CORRELATIONS


@pytest.fixture(autouse=True)
def _forget_what_is_registered():
    yield
    for registry in ESTIMATORS, LIKELIHOODS, MARGINS, MODELS, CORRELATIONS:
        for name in registry.keys() - registry.built_in:
            del registry[name]
