import gzip

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from jaxtail.errors import InputError
from jaxtail.io.readers.read import read_data

CLEAN = "Zürich,007\n1.5,-2\n,3.25\n4,5\n"
VALUES = np.array([[1.5, -2], [np.nan, 3.25], [4, 5]])
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]},
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decomposed": CLEAN.replace("ü", "u\u0308"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": ' Zürich , "007" \n 1.5 ,−2\xa0\n NA , 3.25\n4,5',
    "title": "Rain\n\n# a comment, with a comma\n" + CLEAN + "# end\n\n",
    "padded": ("Rain,\n,\n" + CLEAN).replace("\n", ",,\n"),
    "excel missing": CLEAN.replace("\n,", "\n#N/A,"),
    "write.csv": '"","Zürich","007"\n"1",1.5,-2\n"2",NA,3.25\n"3",4,5\n',
    "write.table": '"Zürich" "007"\n"a" 1.5 -2\n"b" NA 3.25\n"c" 4 5\n',
    "pandas twice": ",Unnamed: 0,Zürich,007\n0,4,1.5,-2\n1,7,,3.25\n2,9,4,5\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(saved, form):
    dataset = read_data(saved(FORMS[form]))
    assert dataset.names == ("Zürich", "007")
    assert dataset.times is None
    np.testing.assert_array_equal(dataset.values, VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (" \n,,\n", "empty"),
        ("a,b\n", "no rows"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cannot be read"),
        ("1.5,2\n3,4\n5,6\n", "line 1: expected the names"),
        ("2001-01-01,1,2\n2001-01-02,3,4\n", "line 1: expected the names"),
        ("a,b,c\n1,2,3\n\n4,5\n", "line 4: 2 cells"),
        ("a,b\n1,2\n4,5,6\n", "line 3: 3 cells"),
        ('a,b\n1,"2\n4,5\n', "line 2: a quotation mark"),
        ("a,b,a\n1,2,3\n4,5,6\n", "duplicate column name 'a'"),
        (",a,b\n1.5,2,3\n4.5,5,6\n", "column 1: it has no name"),
        ("a\n1\n2\n", "at least two columns"),
        ("year,a\n2001,1\n2002,2\n", "at least two columns"),
        ("a,b\n1,2\n3,2\n", "column 'b': it is constant"),
        ("a,b\n1,\n3,NA\n", "column 'b': every value is missing"),
        ("a,b\n1,2\n3,snow\n", "line 3, column 'b': 'snow' is not a number"),
        ("a,b\n1,2\n3,1_0\n", "'1_0' is not a number"),
        ("a,b\n1,2\n3,1.2.3\n", "'1.2.3' is not a number"),
        ("a,b\n1,2\n-Inf,3\n", "line 3, column 'a': the value is infinite"),
        ("a,b\n1,2\n1e999,3\n", "infinite"),
        ("a,b\n1,2\n5,3\n-999,4\n", "line 4, column 'a': -999 .* code for a missing value"),
        ("a,b\n0,2\n500,3\n-99.9,4\n", "code for a missing value"),
        ("a,b\n1,2\n5,3\n4,9999\n", "code for a missing value"),
        ("a,b\n1,2\n5,3\n4,9.969209968386869e36\n", "code for a missing value"),
        ('a,b\n"1,234",2\n987,3\n', "thousands separator"),
        ("a;b\n1.234;2\n987;3\n", "thousands separator"),
        ("a;b\n1,5;2,5\n1.234;3\n", "line 3, column 'a'.*different decimal mark"),
    ],
)
def test_bad_files_are_refused_with_place_and_cause(saved, content, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read_data(saved(content))


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_data(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_data(tmp_path)


def test_999_among_its_neighbours_is_data(saved):
    assert read_data(saved("a,b\n1013,1\n999,2\n1002,4\n")).values[1, 0] == 999


def test_wholly_missing_rows_are_kept(saved):
    assert read_data(saved("a,b\n,\n1,2\nNA,NA\n3,4\n,\n")).values.shape == (5, 2)
    assert read_data(saved("year,a,b\n2001,1,2\n2002,,\n,,\n2003,3,4\n")).times.tolist() == [2001, 2002, 2003]


def test_columns_are_picked_in_order_and_the_rest_go_unchecked(saved):
    path = saved("rain,remark,wind,remark\n1,ok,2,\n3,-999,4,\n")
    assert read_data(path, columns=["wind", "rain"]).values.tolist() == [[2, 1], [4, 3]]
    with pytest.raises(InputError, match="Did you mean 'wind'"):
        read_data(path, columns=["rain", "wnd"])
    with pytest.raises(InputError, match="picked twice"):
        read_data(path, columns=["rain", "rain"])


@pytest.mark.parametrize(
    "convert",
    [
        np.array,
        jnp.array,
        np.ndarray.tolist,
        lambda x: [[1.5, -2], [None, 3.25], [4, 5]],
        lambda x: np.ma.array(np.nan_to_num(x, nan=-999), mask=np.isnan(x)),
        pd.DataFrame,
        lambda x: pd.DataFrame(x, index=["p", "q", "r"]).astype("Float64"),
        read_data,
    ],
)
def test_data_in_memory(convert):
    dataset = read_data(convert(VALUES))
    np.testing.assert_array_equal(dataset.values, VALUES)
    assert dataset.describe() == "3 rows, 2 sites, 16.7% missing"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([1, 2, 3], r"shape \(3,\)"),
        (None, "NoneType"),
        ([[1, 2], [3]], "differ in length"),
        (np.empty((0, 2)), "no values"),
        (pd.DataFrame(), "no values"),
        (VALUES + 1j, "not a number"),
        (pd.DataFrame({"a": [1, 2], "b": [1, "x"]}), "row 1, column 'b': 'x' is not a number"),
    ],
)
def test_bad_data_in_memory(data, message):
    with pytest.raises(InputError, match=message):
        read_data(data)


@pytest.mark.headline
def test_every_real_data_set_reads_as_pandas_has_it(shared_data):
    for path in (path for path in shared_data.glob("*.csv") if not path.stem.endswith("_sites")):
        sites = path.with_name(f"{path.stem}_sites.csv")
        truth = pd.read_csv(path, dtype=str).drop(columns=["date", "year"], errors="ignore")
        if truth.shape[1] == 1 or truth.apply(lambda column: column.str.fullmatch(r"[A-Z]\w*").any()).any():
            with pytest.raises(InputError):  # One series alone, or a column of labels, is refused and never misread.
                read_data(path)
            continue
        dataset = read_data(path, sites if sites.exists() else None)
        assert (dataset.names, dataset.notes) == (tuple(truth), ())
        np.testing.assert_array_equal(dataset.values, truth.astype(float))


def test_rows_with_leading_blanks_in_the_reference_file_are_kept(shared_data):
    assert read_data(shared_data.parent / "reference/censored/three.csv").values.shape == (35, 3)
