import gzip
import io
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.history import read as read_with_report
from windwarden.history.plain import write_csv
from windwarden.sdk import InputError, Table

HEAD = "time,turbine,power\n"
ROW = "2020-01-01T00:00:00Z,A,1\n"


def read(path, content=None, timezone="UTC", **columns):
    return read_with_report(path, content, timezone, columns=columns)[0]


def test_times_are_floored_and_read_in_the_site_zone_unless_they_carry_an_offset(tmp_path):
    text = HEAD + "2020-07-01 02:00:30,A,1\n2020-07-01T00:10:00Z,A,\n\n2020-07-02,A,N/A\n"
    table = read(tmp_path / "a.csv", text, "Europe/Paris")
    expected = ["2020-07-01T00:00Z", "2020-07-01T00:10Z", "2020-07-01T22:00Z"]
    assert table.time.tolist() == [datetime.fromisoformat(time).timestamp() for time in expected]
    np.testing.assert_array_equal(table.signals["power"], [1, np.nan, np.nan])


def test_a_gzipped_file_with_no_turbine_column_is_one_turbine(tmp_path):
    table = read(tmp_path / "WT7.csv.gz", gzip.compress(b"\xef\xbb\xbftime,P_avg,note\r\n2020-01-01,5,\xb0\r\n"))
    assert (table.turbines, table.signals["power"].tolist()) == (("WT7",), [5])


def test_configured_columns_win_and_the_plain_form_still_reads(tmp_path):
    columns = {"time": "When", "power": "kW"}
    assert read(tmp_path / "a.csv", "When,power,kW\n2020-01-01,1,2\n", **columns).signals["power"] == [2]
    assert read(tmp_path / "b.csv", HEAD + ROW, **columns).signals["power"] == [1]
    with pytest.raises(InputError, match=r"c\.csv:1: no column 'kW'"):
        read(tmp_path / "c.csv", "When,kWh,pitch\n2020-01-01,1,2\n", **columns)


BAD_FILES = {
    ":1: the file is empty": "",
    ":1: the file has a header but no rows": HEAD,
    ":1: no time column": "when,power\n1,2\n",
    ":1: no column is a known signal": "time,x\n2020-01-01,2\n",
    ":1: both 'power' and 'P_avg'": "time,power,P_avg\n2020-01-01,1,2\n",
    ":9003: column 'power': '1.2.3' is not a number": HEAD + ROW * 9000 + "\n2020-01-01,A,1.2.3\n",
    ":3: column 'time': 'noon' is not a time": HEAD + ROW + "noon,A,1\n",
    ":2: .* not between 1970 and 2200": HEAD + "9999-01-01,A,1\n",
    ":2: column 'turbine'": HEAD + "2020-01-01,,1\n",
    ":3: 2 cells, where the header has 3": HEAD + ROW + "2020-01-01,A\n",
    ":2: not valid CSV": HEAD + '2020-01-01,"A,1\n',
    ":2: a line may have at most": HEAD + "1," * 2**20,
    ":1: this is not CSV text": b"\x89PNG\0\0\0\rIHDR",
    r":\d+: the gzip file is damaged": gzip.compress((HEAD + ROW).encode())[:-9],
    ": cannot read the file": None,
}


@pytest.mark.parametrize("message", BAD_FILES)
def test_a_bad_file_is_refused_with_its_line_and_cause(tmp_path, message):
    with pytest.raises(InputError, match=r"bad\.csv" + message):
        read(tmp_path / "bad.csv", BAD_FILES[message])


@given(
    name=st.text("'=+-@,\"aé/", min_size=1, max_size=4),
    values=st.lists(st.floats(width=32, allow_infinity=False), min_size=1, max_size=20),
)
def test_what_is_written_reads_back_unchanged(tmp_path_factory, name, values):
    power, text = np.array(values, np.float32), io.StringIO()
    write_csv([Table(np.arange(len(power)) * 600, np.zeros(len(power), int), (name,), {"power": power})], text)
    table = read(tmp_path_factory.mktemp("plain") / "a.csv", text.getvalue())
    assert table.turbines == (name,)
    np.testing.assert_array_equal(table.signals["power"], power)


def test_the_plain_form_is_short_and_safe_in_a_spreadsheet():
    signals, text = {"power": np.float32([0.1]), "pitch": np.float32([np.nan])}, io.StringIO()
    write_csv([Table(np.array([600]), np.array([0]), ("=1+1",), signals)], text)
    assert text.getvalue() == "time,turbine,power,pitch\n1970-01-01T00:10:00Z,'=1+1,0.1,\n"


@pytest.mark.parametrize(("farm", "rows", "signals"), [("edp", 218_128, 23), ("haute_borne", 420_480 - 48, 7)])
def test_the_real_farms_need_no_config(request, farm, rows, signals):
    table = read(request.getfixturevalue(farm) / "signals.csv.gz")
    assert (len(table), len(table.turbines), len(table.signals)) == (rows, 4, signals)
