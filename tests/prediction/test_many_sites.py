import numpy as np
import pytest

import jaxtail as jt
from jaxtail.prediction.risk import needed_count

TRUTH = {"delta": 0.6, "range": 0.5}


def test_a_share_of_the_sites_is_rounded_up():
    assert [needed_count(x, 30) for x in ("10%", "11%", "0.1%", "100%")] == [3, 4, 1, 30]
    for text in "0%", "101%", "x%", "nan%":
        with pytest.raises(jt.InputError, match="share of the sites"):
            needed_count(text, 30)


@pytest.mark.slow
def test_auto_at_many_sites_saves_and_gives_the_true_frequency_of_a_share(tmp_path):
    data = jt.simulate("hw", 320, rows=3000, fix=TRUTH)
    jt.save_fit(tmp_path / "fit.json", fit := jt.fit(data, model="auto"))
    assert [member.model for member in fit.members if member.failure] == ["conditional-empirical"]
    truth = np.mean(np.mean(jt.simulate("hw", data.sites, rows=60_000, fix=TRUTH, seed=1).values > 0.99, 1) >= 0.25)
    found = jt.risk(tmp_path / "fit.json", "25%", quantile=0.99)
    lower, upper, noise = found.probability.lower, found.probability.upper, 3 * (truth / 60_000) ** 0.5
    assert found.ok and lower - noise < truth < upper + noise and upper < 2 * lower
