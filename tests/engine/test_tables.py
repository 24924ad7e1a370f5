"""Tables of observations as people save them."""

import random

import pandas as pd
import pytest
from file_twin import globe

from assimilab.engine import InputError, analyse
from assimilab.engine.files.table_file import parse_table

HEADER = "lat,lon,level,time,variable,value,error\n"
CLEAN = HEADER + "45.5,350,850,2017-01-01 00:00,t,271.125,0.5\n-10,20.25,500,2017-01-13 12:00,z,5512.5,20\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
ENSEMBLE = globe()


def understood(content):
    table = parse_table(content.encode() if isinstance(content, str) else content, "obs.csv")
    report = analyse(ENSEMBLE, table).report
    return report.assign(lon=report.lon % 360).loc[:, "variable":"reason"]


def dated(first, second):
    return CLEAN.replace("2017-01-01 00:00", first).replace("2017-01-13 12:00", second)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("Températures; été 2017, °C\n\n" + GERMAN).encode("cp1252"),
        "The value and error of each reading\n,,,,,,\n" + CLEAN,
        "# lat, lon, value, error: see below\n" + CLEAN + "# end\n",
        "# " + CLEAN,
        "sep=;\n" + GERMAN,
        GERMAN.replace("5512,5", "5.512,5"),
        GERMAN.replace("5512,5", "5\xa0512,5"),
        CLEAN.replace("5512.5", '"5,512.5"'),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(" ", "T").replace(",", "   "),
        CLEAN.replace(",", " , ").upper(),
        CLEAN.replace("\n", "\r\n\r\n,,,,,,\r\n"),
        CLEAN.replace("\n", ",,\r"),
        "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.splitlines()),
        CLEAN.replace("\n-10", "\n" + HEADER + "-10"),
        CLEAN.replace("350", "-10").replace("-10,20", "−10,+20").replace("5512.5", "5.5125D3"),
        CLEAN.replace("45.5,350", "45.5°N,10 W").replace("-10,", "10S,"),
        CLEAN.replace(HEADER, "Latitude (°),Longitude [deg],Pressure (hPa),Date,Parameter,Obs_Value,Std Dev\n"),
        CLEAN.replace("error", "variance").replace(",0.5", ",.25").replace(",20\n", ",4e2\n"),
        CLEAN.replace("time", "date,time").replace(" 00:00", ",0").replace(" 12:00", ",1200"),
        CLEAN.replace("error", "error,note").replace(",0.5", ',0.5,"windy, and\nwet"'),
        dated("2017-01-01", "2017-01-13T13:00:00+01:00"),
        dated("2017010100", "201701131200"),
        dated("01.01.2017", "13.01.17 12:00"),
        dated("1/1/2017 12:00 AM", "1/13/2017 12:00 PM"),
        dated("01/01/2017", "13/01/2017 12:00"),
        dated("1-Jan-17", '"January 13, 2017 12:00 UTC"'),
    ],
)
def test_a_table_however_saved_gives_the_clean_ones_result(content):
    pd.testing.assert_frame_equal(understood(content), understood(CLEAN))


def test_the_clean_table_is_read_as_written():
    found = understood(CLEAN)
    assert found[["lat", "lon", "level", "value", "error"]].values.tolist() == [
        [45.5, 350, 850, 271.125, 0.5],
        [-10, 20.25, 500, 5512.5, 20],
    ]
    assert found.time.tolist() == ["2017-01-01 00:00:00", "2017-01-13 12:00:00"]


@pytest.mark.parametrize("missing", ["", "NA", "n/a", "NaN", "#N/A", "null", "-", "-999", "-9999.0"])
def test_a_missing_value_is_skipped(missing):
    assert understood(CLEAN.replace("271.125", missing)).used.tolist() == [False, True]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (dated("01/02/2017", "01/02/2017"), "row 2, column 'time': '01/02/2017' could have the day or the month first"),
        (dated("13/01/2017", "01/13/2017"), "could have the day or the month first"),
        (dated("2017-01-01", "42748.5"), "row 3, column 'time': '42748.5' is a bare number"),
        (dated("2017-02-30", "2017-01-01"), "is not a day of the ensemble's calendar"),
        (dated("Jan 2017", "2017-01-01"), "lacks the year, the month or the day"),
        (dated("2017-01-01 00:00 EST", "2017-01-01"), "unknown time zone"),
        (GERMAN.replace("5512,5", "5.512"), "row 3, column 'value': '5.512' could be 5512 or 5.512"),
        (HEADER.replace(",", ";") + "1;2;850;2017-01-01;z;5,512;1", "could be 5512 or 5.512"),
        (CLEAN.replace("271.125", "271,125"), "row 2 has 8 cells, but the header has 7"),
        (CLEAN[:-12], "row 3 has 5 cells, but the header has 7. Is the file cut off"),
        (CLEAN.replace("271.125", "<0.1"), "'<0.1' is not a number"),
        (CLEAN.replace("271.125", "2_71"), "is not a number"),
        (CLEAN.replace("271.125", "inf"), "is not a number"),
        (CLEAN.replace("271.125", '"271'), "quotation mark is never closed"),
        (CLEAN.replace("45.5", "45.5E"), "column 'lat'"),
        (CLEAN.replace(",20\n", ",-20\n"), "row 3, column 'error': it must be more than zero, not -20"),
        (CLEAN.replace("level", "LAT"), "2 columns named 'lat'"),
        (CLEAN.replace("error", "quality"), "needs a column 'error'"),
        (CLEAN.partition("\n")[2], "no header"),
        ("", "is empty"),
        (b"PK\3\4....", "a workbook"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_row_column_and_cause(content, words):
    with pytest.raises(InputError, match=words):
        understood(content)


def test_too_many_rows_are_refused():
    with pytest.raises(InputError, match="more rows than the limit of 1"):
        parse_table(CLEAN.encode(), "obs.csv", most_rows=1)


def test_a_garbled_table_is_read_or_refused_in_one_line():
    generator, outcomes = random.Random(0), set()
    for _ in range(250):
        letters = list(generator.choice([CLEAN, GERMAN]))
        for _ in range(2):
            letters[generator.randrange(len(letters))] = generator.choice(["", "e99", "99999", *'",;\n\t .-/:#0²T'])
        try:
            outcomes.add(bool(understood("".join(letters)).used.any()))
        except InputError as error:
            outcomes.add("refused in two lines" if "\n" in str(error) else "refused")
    assert outcomes - {False} == {True, "refused"}
