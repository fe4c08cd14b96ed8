"""Any table, as people and spreadsheets save it."""

import csv
import gc
import io
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from awrax import AwraxError
from awrax.inputs.formats import limits
from awrax.inputs.formats.limits import LARGEST_TABLE
from awrax.inputs.formats.tables import read_ids, read_table
from awrax.settings.config import load_config
from tests.readers import config_with, read_flow

CLEAN = "date,007,Aé\n2001-01-12,1.5,\n2001-01-13,0,1200.25\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def dated(first, second):
    return CLEAN.replace("2001-01-12", first).replace("2001-01-13", second)


HARMLESS = {
    "windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Macintosh": CLEAN.replace("\n", "\r"),
    "tabs in UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "a code page": CLEAN.encode("cp1252"),
    "decimal commas": SEMICOLONS,
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("1200.25", '"1200,25"'),
    "a declared separator": "sep=;\n" + SEMICOLONS,
    "thousands": CLEAN.replace("1200", '"1,200').replace(".25", '.25"'),
    "thousands by points": SEMICOLONS.replace("1200", "1.200"),
    "thousands by spaces": SEMICOLONS.replace("1200", "1\N{NO-BREAK SPACE}200"),
    "spaces": "date  007  Aé\n2001-01-12  1.5  NA\n2001-01-13    0  1200.25 \n",
    "titles and blanks": "Flows,,\n# mm/d\n\n" + CLEAN + ",,\n",
    "titles as wide as the table": "Region,North,1998\nDate,2020-05-05,noon\n" + CLEAN,
    "a stray quote in a title": 'The 6" pipe\n' + CLEAN,
    "a header in a comment": "# flows\n#" + CLEAN,
    "a header on two lines": CLEAN.replace("007", '"007\n(mm/d)"'),
    "a row of units": CLEAN.replace("é\n", "é\nyyyy-mm-dd,mm/d,MM/DAY\n"),
    "an unnamed index": "Flows,by gauge,daily\n" + CLEAN.removeprefix("date"),
    "guarded zeros": CLEAN.replace("007", '="007"'),
    "remarks": "date,007,Aé,Remarks\n2001-01-12,1.5,,\n2001-01-13,0,1200.25,checked\n",
    "capitals": CLEAN.replace("date", "DATE"),
    "dates last": "007,Aé,Date\n1.5,,2001-01-12\n0,1200.25,2001-01-13\n",
    "year, month and day": dated("2001,1,12", "2001,1,13").replace("date", "Year,Month,Day"),
    "day of year": dated("2001,12", "2001,13").replace("date", "year,doy"),
    "day first": dated("12/01/2001", "13.01.2001"),
    "month first": dated("1/12/2001 12:00 AM", "1/13/2001 12:00 AM"),
    "month names": dated("12-JAN-2001", '"Saturday, January 13th, 2001"'),
    "compact dates": dated("20010112", "200101130900"),
    "stamps": dated("2001-01-12T00:00:00+10:00", "2001-01-13 09:00"),
    "a gap marker": CLEAN.replace("1.5,", "1.5, -99.99 "),
    "a row for each gauge and day": "gauge,date,flow\n007,2001-01-12,1.5\n007,2001-01-13,0\n"
    "Aé,2001-01-13,1200.25\n",
}


@pytest.mark.parametrize("content", HARMLESS.values(), ids=HARMLESS)
def test_ordinary_tables_give_the_same_values(write, content):
    frame = read_flow(write(content))
    assert list(frame) == ["007", "Aé"]
    assert list(frame.index) == ["2001-01-12", "2001-01-13"]
    np.testing.assert_array_equal(frame, [[1.5, np.nan], [0, 1200.25]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (dated("01/02/2001", "02/02/2001"), "line 2.*day-first or month-first; set inputs.date_o"),
        (dated("13/01/2001", "01/14/2001"), "another order than other rows"),
        (dated("12/01/01", "13/01/01"), "line 2.*two-digit year"),
        (dated("36903", "36904"), "line 2.*spreadsheet's day number"),
        (dated("2001-01-12", "########"), "line 3.*is not a date"),
        (dated("2001-01-12", "#VALUE!"), "line 3.*is not a date"),
        (dated("", "2001-01-13"), "line 2.*is not a date"),
        (dated("2001-01-12", "2001-02-29"), "line 3.*is not a date"),
        (dated("12 Jan 2001 09:00", "12 Jan 2001 10:00"), "line 3.*repeats a day, 2001-01-12"),
        (CLEAN.replace("1.5", "dry"), "line 2, column 007: 'dry' is not a number"),
        (CLEAN.replace("1.5", "1e999"), "line 2, column 007: '1e999' is not a number"),
        (CLEAN.replace("1.5", "-3"), "streamflow is -3 on 2001-01-12 at gauge 007"),
        (CLEAN.replace("1200", "1,200"), "line 3 has 4 cells"),
        (CLEAN.replace(".", ","), "line 3 has 4 cells, and the header 3"),
        (CLEAN[:-9], "line 3 has 2 cells"),
        (CLEAN.replace("Aé", "007"), "two columns are named '007'"),
        (CLEAN.replace("1.5", '"1.5'), "line 2 has a stray or unclosed quote"),
        (CLEAN.partition("\n")[2], "line 1 holds values, and no header"),
        (CLEAN + CLEAN.replace("2001", "2002"), "line 4.*is not a date"),
        (SEMICOLONS.replace(";0;", ";0.5;"), "mixes points with decimal commas"),
        ("date\ta\n2001-01-12\t1,234\n", "'1,234' could hold a decimal mark or thousands"),
        ("date;a\n2001-01-12;987\n2001-01-13;1.234\n", "line 3.*decimal mark or thousands"),
        ("", "needs a header and rows"),
        ("date,a\n", "needs a header and rows"),
        (b"PK\x03\x04", "is a workbook"),
        (CLEAN.encode() + b"\0" * 9, "line 4 holds a zero byte"),
        (CLEAN.encode() + b"# \xe9\n", "line 4 is not UTF-8 text"),
    ],
)
def test_broken_tables_are_refused_by_line(write, content, message):
    with pytest.raises(AwraxError, match=f"q.csv: .*{message}"):
        read_flow(write(content))


def test_the_config_settles_what_a_file_leaves_open(write, caplog):
    file = write("date;Łyna\n01/02/2001;1,234\n".encode("cp1250"))
    for order, day in ("day-first", "2001-02-01"), ("month-first", "2001-01-02"):
        for mark, value in ("comma", 1.234), ("point", 1234):
            frame = read_flow(
                file, inputs__date_order=order, inputs__decimal_mark=mark, inputs__encoding="cp1250"
            )
            assert frame.loc[day, "Łyna"] == value
    assert all("states no unit of flow" in each for each in caplog.messages)
    read_flow(write(CLEAN.encode("cp1252")))
    assert "line 1 is not UTF-8, so the file is read as Windows-1252" in caplog.text
    with pytest.raises(AwraxError, match=r"line 3.*is not day-first, as inputs.date_order says"):
        read_flow(write(HARMLESS["month first"]), inputs__date_order="day-first")


def test_tables_of_ids_keep_their_first_rows(write, plain_config):
    content = "Gauges,of,2001\ngauge,area,height\nG1,5,6\nA2,,\n003,7,8\n"
    table = read_table(plain_config, write(content))
    assert table.texts("gauge").tolist() == ["G1", "A2", "003"]
    words = read_table(plain_config, write("gauge;region\nA;north\nB;south, or east\n"))
    assert words.texts("region").tolist() == ["north", "south, or east"]
    listed = write('Gauge_ID\r\n="007"\r\n\r\n"A 1";\r\n007\r\n'.encode("utf-16"))
    assert read_ids(plain_config, listed) == ["007", "A 1"]


def test_below_the_header_only_a_numbered_hash_is_an_id(write, plain_config, caplog):
    table = read_table(plain_config, write("id,rate\n#1 pump,1\n# a note, too\n#old,2\nB,3\n"))
    assert table.ids().tolist() == ["#1 pump", "B"]
    assert "line 4, '#old', is taken as a comment" in caplog.text


def test_where_every_row_has_a_hash_each_is_an_id(write, plain_config, caplog):
    assert read_table(plain_config, write("id,rate\n#A,1\n#B,2\n")).ids().tolist() == ["#A", "#B"]
    assert len(caplog.messages) == 1


def test_reading_leaves_the_collector_as_it_was(write, plain_config):
    before = gc.get_threshold()
    with pytest.raises(AwraxError):
        read_table(plain_config, write(""))
    assert gc.get_threshold() == before
    assert before[2] < 1000  # nor did any earlier test's reading change it


def test_a_row_of_totals_is_no_site(write, plain_config):
    text = 'id,area\nA,1.5\n"#2",2\nTotal,3.5\n'
    assert read_table(plain_config, write(text)).ids().tolist() == ["A", "#2"]
    assert len(read_table(plain_config, write(text.replace("3.5", "9"))).ids()) == 3


def test_oversized_files_are_refused_unread(tmp_path, write, plain_config, monkeypatch):
    for name, size, read in (
        ("big.csv", LARGEST_TABLE, lambda path: read_table(plain_config, str(path))),
        ("big.toml", 16 * 2**20, load_config),
    ):
        with (tmp_path / name).open("wb") as file:
            file.truncate(size + 1)  # sparse
        with pytest.raises(AwraxError, match=f"{name}: is over {size // 2**20} MiB"):
            read(tmp_path / name)
    with pytest.raises(AwraxError, match="over 1,000,000 columns"):
        read_table(plain_config, write("a," * limits.MOST_COLUMNS + "\n1,2\n"))
    with pytest.raises(AwraxError, match="over 20,000,000 lines"):
        read_table(plain_config, write("a,b" + "\n" * (limits.MOST_LINES + 1)))
    monkeypatch.setattr(limits, "MOST_CELLS", 8)
    with pytest.raises(AwraxError, match="over 8 cells"):
        read_table(plain_config, write(CLEAN))


DATE_SPELLINGS = {
    "%Y-%m-%d": None, "%Y/%m/%d": None, "%Y%m%d": None, "%d-%b-%Y": None, "%B %d, %Y": None,
    "%Y-%m-%dT09:00:00+10:00": None, "%d/%m/%Y": "day-first", "%d.%m.%Y %H:%M": "day-first",
    "%m/%d/%Y": "month-first",
}  # fmt: skip
FLOWS = st.one_of(
    st.none(), st.integers(0, 5000), st.integers(0, 4_999_999).map(lambda n: n / 1000)
)


@pytest.mark.slow
@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    rows=st.lists(st.tuples(FLOWS, FLOWS), min_size=1, max_size=15),
    start=st.dates(date(1889, 1, 1), date(2100, 1, 1)),
    spelling=st.sampled_from(list(DATE_SPELLINGS)),
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(["point", "comma"]),
    grouped=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    titles=st.lists(st.sampled_from(["Daily flow, 2001; draft", "# note", ""]), max_size=3),
)
def test_a_table_is_read_rightly_or_refused_for_its_doubt(
    write, rows, start, spelling, separator, mark, grouped, encoding, quoting, titles
):
    def written(value):
        text = "" if value is None else format(value, "," * grouped)
        return text.translate(str.maketrans(".,", ",.")) if mark == "comma" else text

    days, text = [start + timedelta(n) for n in range(len(rows))], io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting)
    writer.writerows([*([title, "", ""] for title in titles), ["Date", "007", "Åa"]])
    writer.writerows(
        [day.strftime(spelling), *map(written, row)] for day, row in zip(days, rows, strict=True)
    )
    file = write(text.getvalue().encode(encoding))
    told = {"inputs__date_order": DATE_SPELLINGS[spelling], "inputs__decimal_mark": mark}
    frames = [read_flow(file, **told)]
    # With no comma in any number, a thousands point cannot be told from a decimal one.
    numbers = "".join(written(value) for row in rows for value in row)
    unknowable = mark == "comma" and "." in numbers and "," not in numbers
    try:
        frames += [] if unknowable else [read_flow(file)]
    except AwraxError as error:
        assert "set inputs." in str(error)  # noqa: PT017
    for frame in frames:
        assert list(frame) == ["007", "Åa"]
        assert list(frame.index) == list(map(str, days))
        np.testing.assert_array_equal(frame, np.array(rows, float))


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    content=st.sampled_from(list(HARMLESS.values())),
    edits=st.lists(
        st.tuples(st.integers(0, 99), st.sampled_from(list(b',;\t\n"#. -09a\xff'))), max_size=6
    ),
    length=st.integers(0, 200),
)
def test_a_damaged_table_never_gives_a_traceback(write, content, edits, length):
    raw = bytearray(content if isinstance(content, bytes) else content.encode())
    for at, byte in edits:
        raw[at % len(raw)] = byte
    try:
        frame = read_flow(write(bytes(raw[:length])))
    except AwraxError as error:
        assert "q.csv" in str(error) or "inputs.sites" in str(error)  # noqa: PT017
    else:
        assert not (frame < 0).any(axis=None)


@pytest.mark.parametrize(
    ("unit", "written"),
    [
        ("mm/d", 2),
        ("ML/d", 86.4),
        ("ml/day", 86.4),
        ("m³/s", 1),
        ("CUMECS", 1),
        ("cfs", 35.3146667),
    ],
)
def test_flow_in_any_unit_is_a_depth(write, unit, written):
    """One cumec from 43.2 km2 is 2 mm a day."""
    sites = write("Gauge;Area (ha)\n007;4320\n", "sites.csv")
    for header, config in (f"007 ({unit})", {}), ("007", {"calibration__streamflow_unit": unit}):
        frame = read_flow(
            write(f"date,{header}\n2001-01-01,{written}\n"), inputs__sites=sites, **config
        )
        assert frame["007"].item() == pytest.approx(2)
    own = write(
        f"Date,Discharge [{unit}],Quality\n2001-01-01,{written},1\n2001-01-02,1,9\n", "007.csv"
    )
    frame = read_flow(own, inputs__sites=sites, inputs__exclude_codes=[9])
    np.testing.assert_allclose(frame["007"], [2, np.nan])


def test_a_volume_with_no_area_is_refused(write):
    with pytest.raises(AwraxError, match=r"inputs.sites: flow at gauge q is a volume"):
        read_flow(write("date,flow_ML\n2001-01-01,5\n"))
    with pytest.raises(AwraxError, match=r"has units 'degC'"):
        read_flow(write("date,flow (C)\n2001-01-01,5\n"))


def test_a_bad_code_page_is_refused():
    with pytest.raises(AwraxError, match=r"inputs.encoding: 'ansi1' is not an encoding"):
        config_with(inputs__encoding="ansi1")
