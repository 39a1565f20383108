"""Whatever refits, or sets a fit against its data, refuses other data."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

import jaxtail as jt
from jaxtail.analysis.saved_fits import analysis_of
from jaxtail.data.dataset import digest_of

USES = {
    "bootstrap": jt.bootstrap,
    "check": jt.check,
    "dependence_test": jt.dependence_test,
    "goodness_of_fit": jt.goodness_of_fit,
    "extremal_coefficients": lambda fit, data: jt.extremal_coefficients(data, fit=fit),
}


@pytest.fixture(scope="module")
def data():
    uniform = jt.simulate("logistic", rows=100)
    values = np.round(30 - 8 * np.log(-np.log(uniform.values)), 3)
    values[3, 0] = np.nan
    return dataclasses.replace(uniform, values=values)


@pytest.fixture(scope="module")
def fit(data):
    return jt.fit(data, model="logistic")


@pytest.mark.parametrize("use", USES)
def test_data_with_the_same_shape_and_margins_are_refused(fit, data, use):
    shuffled = dataclasses.replace(data, values=np.column_stack([data.values[:, 0], data.values[::-1, 1]]))
    with pytest.raises(jt.InputError, match="other values than those that the fit was made on"):
        USES[use](fit, shuffled)


def test_the_same_data_pass_in_any_form(fit, data, tmp_path):
    table = pd.DataFrame(data.values, columns=data.names)
    table[list(data.names[::-1])].to_csv(tmp_path / "data.csv", index=False)
    for same in data, data.values, table.astype("float32"), tmp_path / "data.csv":
        assert digest_of(analysis_of(fit, same).dataset) == fit.data.digest


def test_a_fit_with_no_digest_goes_by_its_margins(fit, data, tmp_path):
    jt.save_fit(path := tmp_path / "fit.json", fit)
    record = json.loads(path.read_text())
    del record["data"]["digest"]
    path.write_text(json.dumps(record))
    assert analysis_of(jt.load_fit(path), data).model == fit.model
    with pytest.raises(jt.InputError, match="other values"):
        jt.bootstrap(path, data.values * 1.01)
