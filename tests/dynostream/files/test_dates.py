import json

import pytest
from pytest import approx

from dynostream import InputError, load_test
from tests.lab.cases import NOX_G_PER_S, SECOND, column, dynostream, tables, write_case


def case(folder, times, **options):
    log = "t;NOx\n" + "".join(f"{time};500\n" for time in times.split("|"))
    return write_case(folder, log, tables(test=options))


def seconds(folder, times, **options):
    return (load_test(case(folder, times, **options))[1].sources["main"].time_ns / SECOND).tolist()


@pytest.mark.parametrize(
    "times",
    [
        "08:00:00|08:00:00.5|08:00:01",
        "23:59:59,5|00:00:00,0|00:00:00,5",
        "8:00:00:000|8:00:00:500|8:00:01:000",
        "59:59.5|00:00.0|00:00.5",
        "11:59:59.5 AM|12:00:00.0 PM|12:00:00.5 PM",
        "2026-03-01T08:00:00Z|2026-03-01T08:00:00.500Z|2026-03-01T08:00:01Z",
        "2026-02-28 23:59:59.5|2026-03-01|2026-03-01 00:00:00.5",
        "2026-10-25T02:59:59.5+02:00|2026-10-25T02:00:00+01:00|2026-10-25T02:00:00.5+0100",
        "01.03.2026 23:59:59,5|02.03.2026 00:00:00,0|02.03.2026 00:00:00,5",
        "12/03/2026 23:59:59.5|13/03/2026 00:00:00|13/03/2026 00:00:00.5",
        "3/12/26 11:59:59.5 PM|3/13/26 12:00:00 AM|3/13/26 12:00:00.5 AM",
        "28-Feb-2026 23:59:59.5|01-Mar-2026 00:00:00|01-Mar-2026 00:00:00.5",
        "Feb 28, 2026 23:59:59.5|March 1, 2026 00:00:00|March 1, 2026 00:00:00.5",
        "20260228 23:59:59.5|20260301 00:00:00|20260301 00:00:00.5",
    ],
)
def test_clock_times_and_dates_count_from_the_first_row(tmp_path, times):
    assert seconds(tmp_path, times) == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ("01/03/2026 08:00:00|01/03/2026 08:00:01", {}, "line 2.*day or the month first.*date_order"),
        ("13/03/2026 08:00:00|13/03/2026 08:00:01", {"date_order": "mdy"}, "no such date, read as mdy"),
        ("2026-10-25 02:59:58|2026-10-25 02:59:59|2026-10-25 02:00:00", {}, "line 4.*repeated hour of autumn"),
        ("02:59:58|02:59:59|02:00:00", {}, "line 4.*repeated hour of autumn"),
        ("2026-10-25 02:30:00|2026-10-25 02:30:01", {"time_zone": "Europe/Berlin"}, "line 2.*comes twice"),
        ("2026-03-29 01:59:58|2026-03-29 01:59:59|2026-03-29 03:00:00", {}, "line 4.*summer time.*time_zone"),
        ("2026-03-01 08:00:00|2026-03-01 08:00:01", {"time_zone": "localtime"}, "not known"),
        ("2026-03-01 08:00:00|2026-03-01 08:00:01Z", {}, "line 3.*same form"),
        ("08:00|08:01", {}, "has no hours or no seconds"),
        ("12:59:59|01:00:00", {}, "must rise"),
        ("08:00:00|08:61:00", {}, "not a time of day"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(tmp_path, times, options, message):
    with pytest.raises(InputError, match=message):
        seconds(tmp_path, times, **options)


@pytest.mark.parametrize("day", [0, 46400])
def test_a_spreadsheets_days_do_not_pass_for_seconds(tmp_path, day):
    log = "t,NOx\n" + "".join(f"{day + (28_800 + second) / 86_400:.10f},500\n" for second in range(3))
    with pytest.raises(InputError, match='unit = "d"'):
        load_test(write_case(tmp_path, log))
    loaded = load_test(write_case(tmp_path, log, tables(channels={"time": column("d", name="t")})))
    assert loaded[1].sources["main"].time_ns.tolist() == [0, SECOND, 2 * SECOND]


def test_the_test_file_settles_the_order_and_the_zone(tmp_path):
    assert seconds(tmp_path, "01/03/2026 23:59:59|01/04/2026 00:00:00", date_order="mdy") == [0, 1]
    assert seconds(tmp_path, "2026-03-29 01:59:59|2026-03-29 03:00:00", time_zone="Europe/Berlin") == [0, 1]


@pytest.mark.parametrize(
    ("times", "options", "first_s"),
    [
        ("2026-03-02 00:00:01|2026-03-02 00:00:02", {}, 2),
        ("00:00:01|00:00:02", {}, 2),
        ("2026-03-01T23:00:01Z|2026-03-01T23:00:02Z", {"time_zone": "Europe/Berlin"}, 2),
        ("1772406001|1772406002", {"time_zone": "Europe/Berlin"}, 2),
        ("2026-03-01T23:00:01Z|2026-03-01T23:00:02Z", {}, None),
        ("0|1", {}, None),
    ],
)
def test_a_second_file_is_lined_up_or_refused(tmp_path, times, options, first_s):
    (tmp_path / "b.csv").write_text("t,n\n" + "".join(f"{time},1500\n" for time in times.split("|")))
    source = {"data": "b.csv", "time": column("s", name="t")}
    test = tables(test=options, sources={"b": source}, channels={"speed": column("rpm", name="n", source="b")})
    path = write_case(tmp_path, "t,NOx\n2026-03-01 23:59:59,1\n2026-03-02 00:00:00,1\n", test)
    if first_s is None:
        with pytest.raises(InputError, match="cannot be lined up"):
            load_test(path)
    else:
        assert load_test(path)[1].sources["b"].time_ns[0] == first_s * SECOND


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "America/New_York"])
def test_the_machines_zone_and_locale_change_nothing(tmp_path, zone):
    """02:00 on this day does not exist in Berlin."""
    test = case(tmp_path, "29-Mar-2026 01:59:59|29-Mar-2026 02:00:00|29-Mar-2026 02:00:01")
    done = dynostream("evaluate", test, "--json", TZ=zone, LC_ALL="C" if zone == "UTC" else "de_DE.UTF-8")
    assert json.loads(done.stdout)["pollutants"]["nox"]["mass_g"] == approx(3 * NOX_G_PER_S)
