import pytest

from dynostream import InputError, evaluate, load_test, parse_test
from dynostream.settings import load_settings
from tests.lab.cases import NOX_G_PER_S, STEADY, column, constant, tables, write_case


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"test": {"duraton_s": 5}}, r"test\.duraton_s: unknown key. Did you mean 'duration_s'"),
        ({"chanels": {}}, "Did you mean 'channels'"),
        ({"channels": {"NOx": column("ppm", "wet")}}, r"channels\.NOx: unknown channel. Did you mean 'nox'"),
        ({"channels": {"nox": column("ppm", "wet", delay=2)}}, r"channels\.nox\.delay: .*'delay_s'"),
        ({"channels": {"nox": column("ppm")}}, r"channels\.nox: basis is missing"),
        ({"channels": {"nox": column("ppmC3", "wet")}}, "unit 'ppmC3' does not fit"),
        ({"channels": {"nox": column("ppm", "wet", value=3)}}, "either a column or a constant"),
        ({"channels": {"nox": column("ppm", "wet", name=0)}}, r"nox\.column: found 0"),
        ({"channels": {"nox": column("ppm", "wet", delay_s=float("nan"))}}, "finite"),
        ({"channels": {"air_flow": constant(1, "kg/s", "dry")}}, "only a gas has a basis"),
        ({"channels": {"intake_temperature": constant(24, "K")}}, "24 K is physically impossible.*degC"),
        ({"channels": {"time": column("s", delay_s=1)}}, "time takes a column and a unit"),
        ({"channels": {"nox": 5}}, "expected a table"),
        ({"test": {"id": "../x"}}, r"test\.id: found '\.\./x', expected 1 to 64 letters"),
        ({"test": {"cell": "c\n"}}, r"test\.cell"),
        ({"test": {"duration_s": "long"}}, "expected a number"),
        ({"test": {"cell": None}}, r"test\.cell is missing"),
        ({"engine": {"ignition": "sparc"}}, "Did you mean 'spark'"),
        ({"drift": {"co": {"span_gas": 5}}}, r"drift\.co: no gas channel"),
        ({"drift": {"nox": {"span_gas": 0}}}, "must be above zero_gas"),
        ({"drift": {"nox": {"span_gas": 300, "span_after": 900}}}, "channel's unit"),
    ],
)
def test_a_mistake_is_named_with_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        parse_test(tables(**changes))


def test_a_test_survives_the_trip_through_its_plain_form():
    test = parse_test(tables(channels={"nox": column("ppm", "wet", name=3, invalid=[-999, "ERR"], delay_s=0.1 + 0.2)}))
    assert parse_test(test.tables()) == test


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_test_file_may_come_from_a_windows_editor(tmp_path, encoding):
    path = write_case(tmp_path, "t,NOx\n0,500\n1,500\n")
    text = path.read_text() + 'intake_temperature = { value = 21, unit = "°C" }\n'
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_test(path)[0].channels["intake_temperature"].unit == "°C"


def test_broken_toml_names_the_file_and_line(tmp_path):
    (tmp_path / "t.toml").write_text("[test]\nid = x\n")
    with pytest.raises(InputError, match=r"t\.toml: not valid TOML.*line 2"):
        load_test(tmp_path / "t.toml")


def test_a_second_file_brings_its_own_time_column(tmp_path):
    (tmp_path / "flow.csv").write_text("ms;q\n" + "".join(f"{ms};0,2\n" for ms in range(0, 2000, 100)))
    sources = {"flow": {"data": "flow.csv", "time": column("ms", name="ms")}}
    test = tables(sources=sources, channels={"exhaust_flow": column("kg/s", name="q", source="flow")})
    result = evaluate(*load_test(write_case(tmp_path, "t,NOx\n0,500\n1,500\n", test)))
    assert result.pollutants["nox"].mass_g == pytest.approx(2 * NOX_G_PER_S)


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (tables(channels={"nox": column("ppm", "wet", source="gas")}), r"no \[sources\.gas\]"),
        (tables(sources={"gas": {"data": "log.csv", "time": STEADY["channels"]["time"]}}), "no channel is read"),
        (tables(channels={"time": None}), "the time column is not named"),
    ],
)
def test_sources_and_channels_must_agree(tmp_path, test, message):
    with pytest.raises(InputError, match=message):
        load_test(write_case(tmp_path, "t,NOx\n0,500\n1,500\n", test))


def test_settings_come_from_flags_then_variables_then_the_file(tmp_path):
    file = tmp_path / "s.toml"
    file.write_text('kafka = "file:1"\nrecords = "file"\npartitions = 3\ninflux_token = "hush"\n')
    variables = {"DYNOSTREAM_KAFKA": "variable:1", "DYNOSTREAM_RECORDS": "variable", "DYNOSTREAM_REPLICATION": "2"}
    settings = load_settings({"kafka": "flag:1", "records": None}, variables, file)
    assert (settings.kafka, settings.records, settings.partitions, settings.replication) == ("flag:1", "variable", 3, 2)
    assert settings.token() == "hush"
    assert "hush" not in repr(settings)


def test_a_token_file_given_as_a_flag_goes_before_a_token_in_a_variable(tmp_path):
    (tmp_path / "token").write_text("from-file\n")
    flags = {"influx_token_file": str(tmp_path / "token")}
    assert load_settings(flags, {"DYNOSTREAM_INFLUX_TOKEN": "from-variable"}, None).token() == "from-file"


def test_a_bad_setting_names_where_it_came_from():
    with pytest.raises(InputError, match=r"DYNOSTREAM_PARTITIONS.*'many'"):
        load_settings({}, {"DYNOSTREAM_PARTITIONS": "many"}, None)
