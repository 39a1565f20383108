import pytest

import jaxtail as jt


@pytest.fixture(scope="session")
def pair():
    return jt.simulate("gaussian", fix={"rho": 0.6})


@pytest.fixture(scope="session")
def pair_fit(pair):
    """From the fewest simulations that are allowed."""
    return jt.fit(pair, model="gaussian", method="neural", precision=0.2)
