"""Files as people save them give the same series as a clean one."""

import warnings
from contextlib import nullcontext
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray
from support import cli, outside, write

import seston
from seston.io.tables.reader import Reader
from seston.model.entries import Source

START = datetime(2015, 3, 10)
HOURS = np.array([0, 13.5, 48, 96, 125, 150])
VALUES = [4.5, -0.25, 10.125, 1234.5, 7.0, 8.75]
MOMENTS = [START + timedelta(hours=hours) for hours in HOURS]


def read(path, column="temp", units="degC", **details):
    reading = Reader().read(Source(file=Path(path), column=column, **details), units, "here")
    return reading.elapsed("hour", START), reading.values


def assert_clean(path, **details):
    np.testing.assert_allclose(read(path, **details), [HOURS, VALUES], atol=1e-4)


def table(header="date,temp (°C)", when="{:%Y-%m-%d %H:%M}".format, value=str, sep=","):
    rows = [f"{when(moment)}{sep}{value(number)}" for moment, number in zip(MOMENTS, VALUES, strict=True)]
    return "\n".join([header, *rows]) + "\n"


def comma(number):
    return str(number).replace(".", ",")


def hours(moment):
    return (moment - START) / timedelta(hours=1)


CLEAN = table()
HEADER, *ROWS = CLEAN.splitlines()
TEXTS = {
    "tabs": table("date\ttemp (°C)", sep="\t"),
    "semicolons and decimal commas": table("Datum;Temp [°C]", "{:%d.%m.%Y %H:%M}".format, comma, ";"),
    "tabs and decimal commas": table("date\ttemp (°C)", value=comma, sep="\t"),
    "quoted decimal commas": table(value=lambda number: f'"{comma(number)}"'),
    "thousands": table(value=lambda number: f'"{number:,}"'),
    "padding": table("date  ,  temp (°C) ", sep="  ,   "),
    "spaces": table("date time temp(°C)", sep="    "),
    "Excel's hint": "sep=;\n" + table("date;temp (°C)", sep=";"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "a title": "Lake Mine, buoy 3\nExported 2016-01-02, by hand\n\n" + CLEAN,
    "a title from a spreadsheet": "Lake Mine,\n,\n" + CLEAN + ",\nChecked by the lab,\n",
    "comments": "# a, b, c\n# 1, 2, 3\n" + CLEAN.replace("\n2015-03-14", "\n# probe changed\n\n2015-03-14"),
    "a row of units": table("date,temp\nyyyy-mm-dd,degC"),
    "a logger": table('"TOA5","buoy","CR1000","1"\n"TIMESTAMP","Temp"\n"TS","Deg C"\n"","Avg"'),
    "missing values": CLEAN
    + "".join(f"2015-03-1{n} 07:00,{word}\n" for n, word in enumerate(["NA", "NaN", "", -9999])),
    "capitals": table("DATE,TEMP (C)"),
    "kelvin": table("date,Temp [K]", value=lambda number: number + 273.15),
    "fahrenheit": table("date,temp_F", value=lambda number: number * 1.8 + 32),
    "any name": table("sampled,temp (°C)"),
    "time last": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
    "row numbers": f'"",{HEADER}\n' + "".join(f'"{n}",{row}\n' for n, row in enumerate(ROWS, 1)),
    "iso": table(when="{:%Y-%m-%dT%H:%M:%S}Z".format),
    "a zone": table(when=lambda moment: f"{moment - timedelta(hours=5):%Y-%m-%d %H:%M:%S}-05:00"),
    "day first": table(when="{:%d/%m/%Y %H:%M}".format),
    "month first": table(when="{:%m/%d/%y %I:%M %p}".format),
    "month names": table(when="{:%d-%b-%Y %H:%M}".format),
    "date and time apart": table("date,time,temp (°C)", "{:%Y-%m-%d,%H:%M}".format),
    "Excel dates": table(when=lambda moment: 42073 + hours(moment) / 24),
    "digits": table(when="{:%Y%m%d%H%M}".format),
    "parts": table("Year,Month,Day,Hour,Minute,temp (°C)", "{:%Y,%m,%d,%H,%M}".format),
    "day of year": table("year,doy,hour,temp (°C)", "{:%Y,%j,%H%M}".format),
    "elapsed": table("time (min),temp (°C)", lambda moment: 60 * hours(moment)),
    "elapsed days": table("day,temp (°C)", lambda moment: hours(moment) / 24),
    "long month names": table(when='"{:%A, %B %d, %Y %H:%M}"'.format),
    "spaced dates": table(when="{:%d. %m. %Y %H:%M}".format),
    "a clock without a colon": table("date,time,temp (°C)", "{:%Y-%m-%d,%H%M}".format),
    "a clock with a dot": table("date,time,temp (°C)", "{:%Y-%m-%d,%H.%M}".format),
    "a share of the day": table("date,time,temp (°C)", lambda moment: f"{moment:%F},{hours(moment) / 24 % 1}"),
    "Unix time": table("timestamp,temp (°C)", lambda moment: 1425945600 + 3600 * hours(moment)),
    "Unix milliseconds": table("timestamp,temp (°C)", lambda moment: 1425945600_000 + 3600_000 * hours(moment)),
    "HOBO": table('"Date Time","Temp, °F (LGR S/N: 20, SEN S/N: 20)"', value=lambda number: number * 1.8 + 32),
    "degrees without brackets": table("date,temp °F", value=lambda number: number * 1.8 + 32),
    "degrees before a note": table("date,temp (°F) (surface)", value=lambda number: number * 1.8 + 32),
    "Open-Meteo": "latitude,longitude,elevation,timezone\n52.5,13.4,38.0,GMT\n\n" + CLEAN,
    "KNMI": table("# Station\n# STN,YYYYMMDDHHMM,temp (C)", "  260,{:%Y%m%d%H%M}".format, sep=",  "),
    "NDBC": table("#YY  MM DD hh mm temp\n#yr  mo dy hr mn degC", "{:%Y %m %d %H %M}".format, sep=" "),
    "numbered samples": f"sample,{HEADER}\n" + "".join(f"#{n},{row}\n" for n, row in enumerate(ROWS, 1)),
    "any order": "\n".join([HEADER, *ROWS[3:], *ROWS[2::-1]]),
    "repeated rows": "\n".join([HEADER, *ROWS, *ROWS[:2]]),
    "two files joined": "\n".join([HEADER, *ROWS[:3], HEADER, *ROWS[3:]]),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_a_table_may_be_written_in_any_way(kind):
    assert_clean(write("data.txt", TEXTS[kind]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_table_may_be_saved_in_any_way(encoding, line_end):
    Path("data.csv").write_bytes(CLEAN.replace("\n", line_end).encode(encoding))
    assert_clean("data.csv")


def test_a_workbook_with_a_cover_a_title_and_real_dates():
    book = openpyxl.Workbook()
    for row in (["Lake", "Mine"], ["Latitude", 46], ["Depth", 12.5]):
        book.active.append(row)
    book.create_sheet("Notes").append(["Notes on the data"])
    sheet = book.create_sheet("2015")
    for row in (["Lake Mine"], [], [None, "Sampled", "Temp"], [None, None, "°C"]):
        sheet.append(row)
    for moment, number in zip([*MOMENTS, MOMENTS[-1] + timedelta(1)], [*VALUES, "NA"], strict=True):
        sheet.append([None, moment, number])
    book.save("data.xlsx")
    assert_clean("data.xlsx")
    with pytest.raises(seston.InputError, match="no sheet '2016'"):
        read("data.xlsx", sheet="2016")
    book.copy_worksheet(sheet)
    book.save("data.xlsx")
    with pytest.warns(seston.SestonWarning, match="sheet '2015': was read, though other sheets"):
        assert_clean("data.xlsx")


@pytest.mark.parametrize("month", range(1, 13))
@pytest.mark.parametrize("form", ["%B %d, %Y", "%d %B %Y", "%b-%y", "%B %Y", "%Y-%m", "%b. %d %Y"])
def test_every_months_name_is_read(month, form):
    days = datetime(2015, month, 1), datetime(2016, month, 1)
    path = write("data.csv", "date;temp (C)\n" + "".join(f"{day:{form}};1\n" for day in days))
    assert read(path)[0].tolist() == [hours(day) for day in days]


@pytest.mark.parametrize(("header", "first"), [("DOY", 1), ("Julian Day", 1), ("day_of_year", 0)])
def test_days_of_the_year_follow_the_calendar(header, first):
    text = table(f"{header},temp (°C)", lambda moment: 68 + first + hours(moment) / 24) + f"{first},NA"
    with pytest.warns(seston.SestonWarning, match="taken as those of 2015"):
        assert_clean(write("data.csv", text))


@pytest.mark.parametrize(
    ("text", "second", "warning"),
    [
        ("day;x;temp (C)\n1;4,5;1.100\n2;4,5;1.250", 1250, "thousands"),
        ("day;temp (C)\n1;905\n2;1.250", 1250, "thousands"),
        ("day\ttemp (C)\n1\t905\n2\t1,250", 1250, "thousands"),
        ("day\ttemp (C)\n1\t1,100\n2\t1,250", 1.25, "a decimal mark"),
        ("day;temp (C)\n1;1.100\n2;1.250", 1.25, None),
        ("day,temp (C)\n1,905\n2,1.250", 1.25, None),
        ("day,temp (C)\n1,4\n2,-99.9\n3,5\n4,6", -99.9, "line 3.*looks like a code"),
        ("day,temp (C)\n1,90\n2,99.9\n3,95\n4,98", 99.9, None),
        ("day,temp (C)\n1,4\n2,-7999\n3,5", 5, None),
        ("day,depth,temp (C)\n1,1,9\n1.001,5,4\n2,1,9\n2.001,5,4", 4, "more than one 'depth'.*depth == 1"),
        ("day,depth,temp (C)\n1,1.01,9\n2,1.05,4\n3,1.02,9", 4, None),
    ],
)
def test_what_had_to_be_guessed_gets_a_warning(text, second, warning):
    with pytest.warns(seston.SestonWarning, match=warning) if warning else nullcontext():
        assert read(write("data.csv", text))[1][1] == second


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_packed_grid_at_a_point_chosen_by_coordinate(calendar):
    field = np.add.outer(np.array(VALUES) + 273.15, [[5, 6], [0, 7]])
    # A year without a leap day is a day short by March 2015 if it counts from 2012.
    days = (START - datetime(2012, 1, 1)).days - (calendar == "noleap") + HOURS / 24
    time = ("valid_time", days, {"units": "days since 2012-01-01", "calendar": calendar})
    axes = {"valid_time": time, "latitude": [46.0, 45.75], "longitude": [270.0, 270.25]}
    grid = xarray.Dataset({"temp": (list(axes), field, {"units": "K"})}, axes)
    grid.to_netcdf(
        "grid.nc", encoding={"temp": {"dtype": "i4", "scale_factor": 1e-5, "add_offset": 280, "_FillValue": -1}}
    )
    assert_clean("grid.nc", where="lat == 45.8 and lon == -89.97")
    for where, message in (("", "holds several points"), ("lat == 10 and lon == 270", "outside the file")):
        with pytest.raises(seston.InputError, match=message):
            read("grid.nc", where=where)


PROFILE = "date,Depth,temp (°C)\n" + "".join(f"{r.replace(',', ',1,')}\n{r.split(',')[0]},5,4\n" for r in ROWS)


@pytest.mark.parametrize(
    ("text", "message", "remedy"),
    [
        (PROFILE, "once for each 'Depth'.*Depth == 1", {"where": "depth == 1"}),
        ("date,temp (C)\n01/02/2015,1\n03/02/2015,2", "ambiguous.*date_order=", {"date_order": "day-first"}),
        (table(when="{:%y-%m-%d %H:%M}".format), "year may come first", {"date_order": "year-first"}),
        (table(when="week {:%W}".format), "line 2.*'week 10' is neither a date nor a number", None),
        (table("date,temp (µE/m2/s)"), "cannot be converted", {"file_units": "oC"}),
        (table("date,temp (mg/L)"), "cannot be converted", {"file_units": "degC"}),
        ("a,b,temp (C)\n1,3,1\n1,4,2\n0,5,2", "`time_column`", None),
        (CLEAN.replace("7.0", "7.o"), "line 6, column 'temp .*'7.o' is not a finite number", None),
        (CLEAN.replace("03-14", "02-30"), "line 5.*is not a date", None),
        (table(value=comma), "line 2: 3 cells under a header of 2", None),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_remedy(text, message, remedy):
    with pytest.raises(seston.InputError, match=message):
        read(write("data.csv", text))
    if remedy:
        assert len(read("data.csv", **remedy)[0]) > 1


def test_check_shows_what_was_read_and_warns_of_gaps_and_defaults():
    days = [day for day in pd.date_range("2025-01-01", "2026-01-01") if day.month != 6]
    write("weather.csv", "Date,Temperature (°F)\n" + "".join(f"{day:%F},{50 + 9 * (day.day == 3)}\n" for day in days))
    shown = cli("check", "lake", "--forcing", "weather.csv")
    for fact in (
        "'Temperature (°F)'",
        "°F, read as degC",
        "10 to 15 degC",
        "2025-01-01 to 2026-01-01",
        "2025-05-31 to 2025-07-01",
    ):
        assert fact in shown.stdout
    assert "gap of 744 hours" in shown.stderr and "No file gives sunlight, load, flushing" in shown.stderr


def pandas_series(path):
    frame = pd.read_csv(path, sep="\t" if path.parent.name == "sparkling" else ",")
    if "Year" in frame:
        return frame.iloc[:, 2:].set_index(pd.to_datetime(frame[["Year", "Month"]].assign(Day=1)))
    frame = frame[frame.Depth == 5].drop(columns="Depth") if "Depth" in frame else frame
    times = frame.pop(frame.columns[0])
    return frame.set_index(START + pd.to_timedelta(times, "D") if times.dtype == float else pd.to_datetime(times))


@pytest.mark.parametrize("folder", ["chemostats", "falling-creek", "feeagh", "sparkling", "washington"])
def test_every_outside_table_reads_as_pandas_reads_it_when_told_how(folder):
    paths = [path for path in outside(f"data/{folder}").iterdir() if path.suffix in (".csv", ".par", ".wtr")]
    assert paths
    for path in paths:
        frame = pandas_series(path)
        reader = Reader()
        where = "Depth == 5" if "Depth" in path.read_text()[:40] else ""
        for column in frame.columns[[0, -1]]:
            expected = frame[column].dropna().groupby(level=0).mean()
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*repeated times were averaged")
                reading = reader.read(Source(file=path, column=column, where=where), "", "here")
            np.testing.assert_allclose(reading.values, expected, rtol=1e-12, err_msg=f"{path} {column}")
            np.testing.assert_allclose(reading.elapsed("hour", START), hours(expected.index), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "column", "units", "where", "first"),
    [
        ("netcdf/era5_testfile.nc", "t2m", "degC", "", lambda data: data.t2m.values.flat[0] - 273.15),
        ("netcdf/daily_surface_cancities_1990-1993.nc", "rsds", "langley/hour", "location == 'montréal'",
         lambda data: data.rsds.values[1, 0] * 3600 / 41_840),
        ("chemostats/C1.csv", "algae", "1/L", "", 1.5e9),
        ("chemostats/C1.csv", "external medium", "mol/L", "", 8e-5),
        ("feeagh/LakeEnsemblR_inflow_standard.csv", "Flow_1", "L/s", "", 3374.7920874),
        ("feeagh/LakeEnsemblR_meteo_standard.csv", "Shortwave_Radiation_Downwelling", "kW/m^2", "", 0.0336154747),
    ],
)  # fmt: skip
def test_the_units_of_outside_files_are_found_and_converted(name, column, units, where, first):
    path = outside(f"data/{name}")
    expected = first(xarray.load_dataset(path)) if callable(first) else first
    assert read(path, column, units, where=where)[1][0] == pytest.approx(expected, rel=1e-6)


def test_a_stray_byte_spoils_nothing_and_another_alphabet_gets_a_warning():
    Path("data.csv").write_bytes("# café\n".encode("cp1252") + CLEAN.encode())
    assert_clean("data.csv")
    Path("data.csv").write_bytes(f"# Байкал\n{CLEAN}".encode("cp1251"))
    with pytest.warns(seston.SestonWarning, match="save it as UTF-8"):
        assert_clean("data.csv")


def test_a_truncated_netcdf_file_is_refused():
    xarray.Dataset({"temp": ("time", VALUES)}, {"time": MOMENTS}).to_netcdf("data.nc", format="NETCDF3_64BIT")
    Path("data.nc").write_bytes(Path("data.nc").read_bytes()[:-9])
    with pytest.raises(seston.InputError, match="cannot be read as NetCDF"):
        read("data.nc")


def test_a_file_past_the_limit_is_refused_unread():
    with open("huge.csv", "wb") as file:
        file.truncate(201 * 10**6)
    with pytest.raises(seston.InputError, match="limit of 200 MB"):
        read("huge.csv")
