import csv
import os
import threading
from contextlib import contextmanager
from dataclasses import astuple
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmscope.core.errors import InputError
from swarmscope.core.weather.importing import read_export
from swarmscope.core.weather.nmea import parse_sentence
from swarmscope.hw.errors import DeviceError
from swarmscope.hw.weather import Kestrel4500, NmeaMeter

from helpers import run

EXPORT = """Device Name,WEATHER - 1
FORMATTED DATE_TIME,Temperature,Relative Humidity,Station Pressure,Wind Speed,Compass Magnetic Direction
yyyy-MM-dd hh:mm:ss a,°F,%,inHg,kt,Deg
2026-08-21 07:05:10 PM,77.0,81.5,29.53,1.0,358
"""
READING = pytest.approx((0.5144, 358, 25, 81.5, 1000), rel=1e-3)
WHEN = datetime(2026, 8, 21, 19, 5, 10)


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "export.csv").write_bytes(text.encode(encoding))
    return [(when, astuple(weather)) for when, weather in read_export(tmp_path / "export.csv", **options)]


@pytest.mark.parametrize(
    "spelling",
    [
        "2026-08-21T19:05:10",
        "21/08/2026 19:05:10",
        "8/21/26 7:05:10 p.m.",
        "21.08.2026 19:05:10",
        "21-Aug-2026 19:05:10",
        '"Fri, August 21, 2026 7:05:10\u202fPM"',
        "21 août 2026 19:05:10",
        "2026/8/21 19:05:10",
        "46255.795255",
    ],
)
def test_date_spellings(tmp_path, spelling):
    assert read(tmp_path, EXPORT.replace("2026-08-21 07:05:10 PM", spelling)) == [(WHEN, READING)]


@pytest.mark.parametrize(("separator", "encoding"), [(";", "cp1252"), ("\t", "utf-16"), (";", "utf-8-sig")])
def test_separators_with_decimal_commas(tmp_path, separator, encoding):
    assert read(tmp_path, EXPORT.replace(",", separator).replace(".", ","), encoding) == [(WHEN, READING)]


@pytest.mark.parametrize("pressure", ['"1,000.0"', '"1.000,0"', '"1,000"', "1 000.0"])
def test_thousands_in_pressures(tmp_path, pressure):
    assert read(tmp_path, EXPORT.replace("inHg", "mb").replace("29.53", pressure)) == [(WHEN, READING)]


def test_joined_exports_may_change_units(tmp_path):
    joined = EXPORT + EXPORT.replace("°F", "°C").replace("77.0", "25")
    assert read(tmp_path, joined) == [(WHEN, READING)] * 2


def test_an_ambiguous_date_is_asked_about_unless_another_row_settles_it(tmp_path):
    text = EXPORT.replace("2026-08-21", "08/09/2026")
    with pytest.raises(InputError, match="--date-order"):
        read(tmp_path, text)
    assert read(tmp_path, text, order="dmy")[0][0].month == 9
    assert read(tmp_path, text + "08/13/2026 00:00,1,1,1,1,1")[0][0].month == 8
    assert read(tmp_path, EXPORT, declination_deg=5)[0][1][1] == 3


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("kt", "leagues", "unknown unit 'leagues'"),
        ("77.0", "7x", "line 4: Temperature '7x'"),
        ("08-21", "13-21", "line 4"),
    ],
)
def test_a_broken_export_names_its_fault(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, EXPORT.replace(old, new))


@given(st.integers(0, len(EXPORT)), st.integers(0, 9), st.text(max_size=6))
def test_a_damaged_export_is_read_or_refused(tmp_path_factory, at, cut, text):
    try:
        assert read(tmp_path_factory.getbasetemp(), EXPORT[:at] + text + EXPORT[at + cut :])
    except InputError as error:
        assert "export.csv" in str(error)


@pytest.mark.parametrize(
    ("name", "count", "row", "expected"),
    [
        (
            "k4x00_neon_100831_weather.txt",
            1142,
            3,
            ["2010-08-31T12:39:00", "0.849", "", "24.7", "78.5", "1013.6"],
        ),
        ("k5400_old_decimal_comma.csv", 5, 2, ["2020-05-18T11:40:10", "1", "352", "20.6", "39.8", "1027"]),
        ("k5400_new_kmh_12h.csv", 5, 0, ["2022-06-20T17:14:48", "0", "", "28.9", "45.7", "1012"]),
    ],
)
def test_real_exports(public_data, tmp_path, name, count, row, expected):
    assert (
        run("weather", "import", public_data / "kestrel" / name, "--out", tmp_path / "w.csv").returncode == 0
    )
    header, *rows = csv.reader((tmp_path / "w.csv").read_text().splitlines())
    assert header == ["time", "wind_m_s", "wind_from_deg", "temperature_c", "humidity_pct", "pressure_hpa"]
    assert (len(rows), rows[row]) == (count, expected)


@contextmanager
def device(talk):
    """A pty on whose far end `talk(descriptor)` is called again and again."""
    near, far = os.openpty()
    os.set_blocking(near, False)
    done = threading.Event()

    def keep_talking():
        while not done.wait(0.02):
            try:
                talk(near)
            except BlockingIOError:
                continue

    thread = threading.Thread(target=keep_talking)
    thread.start()
    try:
        yield os.ttyname(far)
    finally:
        done.set()
        thread.join()
        os.close(near)
        os.close(far)


def test_a_kestrel_through_garbage_and_unplugging():
    answers = [
        b"\x00\xfe,,\r\n",
        b"S\r\n> DT,TP,WS,MG,TR,RH,BP\r\ns,\xb0F,km/h,Mag,True,%,hPa\r\n9,77,3.6,10,***,60,990.5\r\n> ",
    ]

    def talk(port):
        if os.read(port, 99) == b"S\r":
            os.write(port, answers.pop(0))

    with device(talk) as port:
        meter = Kestrel4500(port, declination_deg=-4)
        with pytest.raises(DeviceError, match="does not answer"):
            meter.read()
        assert astuple(meter.read()) == pytest.approx((1, 6, 25, 60, 990.5))
    with pytest.raises(DeviceError, match="cannot be reached"):
        meter.read()


def sentence(body):
    checksum = 0
    for byte in body.encode():
        checksum ^= byte
    return f"${body}*{checksum:02X}\r\n"


def test_nmea_sentences_are_gathered_and_bad_ones_ignored():
    talk = (
        sentence("WIMDA,,I,0.9850,B,27.5,C,,C,71.0,,,C,,T,,M,,N,,M")
        + "\xff$$"
        + sentence("IIMWV,350,R,3.6,K,A")
    )
    talk += sentence("IIMWV,1,R,9,M,V") + sentence("IIMWV,1,R,9,M,A").replace("9", "8", 1)
    with device(lambda port: os.write(port, talk.encode("latin-1"))) as port:
        meter = NmeaMeter(port, heading_deg=20, listen_s=1)
        assert astuple(meter.read()) == pytest.approx((1, 10, 27.5, 71, 985))
        meter.close()


@given(st.sampled_from(["WIMWV,", "WIMDA,"]), st.text("0123456789,.-AMKNeinf", max_size=70))
def test_any_sentence_gives_finite_values_or_nothing(start, rest):
    weather = parse_sentence(sentence(start + rest), 0, 0)
    assert weather is None or all(value is None or abs(value) < 1e13 for value in astuple(weather))
