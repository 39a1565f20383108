import numpy as np
import pandas as pd
import pytest

from jaxtail.errors import InputError
from jaxtail.io.readers.read import read_data

DATES = pd.to_datetime(["2001-02-01", "2001-02-13", "2001-03-02"])


@pytest.fixture
def read(saved):
    def read(header, times):
        rows = "".join(f"{time};{i % 3};{i % 2}\n" for i, time in enumerate(times))
        dataset = read_data(saved(f"{header};a;b\n{rows}"))
        assert dataset.names == ("a", "b")
        return dataset

    return read


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d/%m/%Y",
        "%m/%d/%Y %I:%M %p",
        "%d.%m.%Y",
        "%d-%b-%Y",
        "%B %d, %Y",
        "%Y-%m-%dT01:00+01:00",
    ],
)
def test_spellings_of_dates(read, form):
    assert read("Date", DATES.strftime(form)).times.tolist() == DATES.tolist()


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("", "%F"),
        ("when", "%F"),
        ("year;month;day", "%Y;%m;%d"),
        ("date;time", "%F;%R"),
        ("year;date", "%Y;%F"),
    ],
)
def test_layouts_of_dates(read, header, form):
    dataset = read(header, DATES.strftime(form))
    assert dataset.describe() == "3 rows, 2 sites, 2001-02-01 to 2001-03-02, none missing"


@pytest.mark.parametrize("header", ["year", "", "summer"])
def test_years_are_never_a_site(read, header):
    assert read(header, range(1990, 2000)).times.tolist() == list(range(1990, 2000))


def test_a_counter_is_set_aside_with_a_note_unless_picked(read):
    dataset = read("X", range(1, 11))
    assert dataset.times is None and "'X'" in dataset.notes[0]
    assert read_data(dataset.source, columns=["X", "a"]).names == ("X", "a")


@pytest.mark.parametrize(
    ("times", "note"),
    [
        (["01/02/2001", "02/02/2001"], "either order"),
        (["13/02/01", "14/02/01"], "century"),
        ("pq", "not a date"),
    ],
)
def test_unclear_dates_are_not_guessed(read, times, note):
    dataset = read("date", times)
    assert dataset.times is None and note in dataset.notes[0]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2001-01-01", "2001-01-02", "2001-01-01"], "line 4: .* repeats that of line 2"),
        (["01/02/2001", "01/02/2001"], "repeats"),
        ([2001, 2001], "repeats"),
        (["2001-02-28", "2001-02-30"], "line 3, column 'date': '2001-02-30' is not a valid date"),
        (["13/01/2001", "01/14/2001"], "not a valid date"),
        (["2001-02-28", ""], "line 3, column 'date': the time is missing"),
    ],
)
def test_bad_times(read, times, message):
    with pytest.raises(InputError, match=message):
        read("date", times)


def test_times_of_a_dataframe():
    frame = pd.DataFrame(np.eye(3), index=DATES, columns=list("abc"))
    for data in (frame, frame.to_period("D"), frame.reset_index(), read_data(frame)):
        assert read_data(data).times.tolist() == DATES.tolist()
    assert "not in time order" in read_data(frame[::-1]).notes[0]
    with pytest.raises(InputError, match="repeats"):
        read_data(frame.iloc[[0, 1, 2, 2]])


def test_a_season_that_repeats_only_labels_the_rows_of_named_columns(tmp_path):
    path = tmp_path / "seasons.csv"
    path.write_text("Season,a,b\nS1,1.5,2.5\nS1,0.5,3.5\nS2,2.5,1.5\n")
    data = read_data(path, columns="a,b")
    assert data.values.tolist() == [[1.5, 2.5], [0.5, 3.5], [2.5, 1.5]] and data.times is None
    assert "labels the rows" in data.notes[0]
    with pytest.raises(InputError, match="repeats"):
        read_data(path)
