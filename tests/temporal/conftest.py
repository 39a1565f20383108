import pytest

import jaxtail as jt
from tests.temporal import worlds


@pytest.fixture(scope="session")
def record():
    return worlds.dated(worlds.rain(40, 0))


@pytest.fixture(scope="session")
def fit(record):
    return jt.fit(record, worlds.PLACES, model="auto", members="gaussian")


@pytest.fixture(scope="session")
def truth():
    return worlds.rain(2000, 1)
