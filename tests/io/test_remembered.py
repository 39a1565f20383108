from types import SimpleNamespace

from pydantic import TypeAdapter

from jaxtail.analysis.saved_fits import read_as_fitted
from jaxtail.estimation.fit import DataSummary
from jaxtail.io.readers.read import read_data
from jaxtail.io.readers.reading import DataFile

OLD = {"source": "a.csv", "description": "", "names": ["a", "b"], "rows": 2, "extreme_rows": 1, "rows_per_year": 1}


def test_a_fit_reads_its_data_again_in_the_same_way(saved):
    path = saved("year;a;b\n2000;9;9\n2001;1.000;2\n2002;7;7\n2003;999999;3\n2004;8;8\n2005;2.000;4\n")
    dataset = read_data(path, years="2001-", thin=2, decimal="comma", missing="none")
    fit = SimpleNamespace(sites=None, data=DataSummary(**OLD, reading=dataset.reading))
    for data in (path, DataFile(str(path)), dataset, dataset.values):
        assert read_as_fitted(fit, data).values.tolist() == [[1000, 2], [999999, 3], [2000, 4]]
    assert read_as_fitted(fit, DataFile(str(path), years="all")).times.tolist() == [2000, 2002, 2004]


def test_fits_saved_without_the_options_still_load():
    assert TypeAdapter(DataSummary).validate_python(OLD).reading == {}
