import pytest

from dynostream import InputError, evaluate, load_test, parse_test
from dynostream.service.settings import load_settings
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


def with_engine_name(folder, name, comment=b""):
    path = write_case(folder, "t,NOx\n0,500\n1,500\n")
    named = path.read_bytes().replace(b"[engine]\n", b'[engine]\nname = "' + name + b'"\n')
    path.write_bytes(b"# " + comment + b"\n" + named)
    return path


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("ЯМЗ-536", "cp1251"), ("Д245", "cp1251"), ("潍柴 WP12", "gbk"), ("WP柴", "gbk"), ("두산 DL06", "cp949"),
        ("日野 表", "cp932"), ("表", "cp932"), ("Zkušební motor č. 2", "cp1250"), ("mały", "cp1250"),
    ],
)  # fmt: skip
def test_a_name_in_another_code_page_is_refused_not_garbled(tmp_path, name, encoding):
    with pytest.raises(InputError, match=r"(engine\.name|not valid TOML): .*Line \d+ is not UTF-8 text"):
        load_test(with_engine_name(tmp_path, name.encode(encoding)))
    assert load_test(with_engine_name(tmp_path, name.encode()))[0].engine.name == name


@pytest.mark.parametrize("name", [b"D13\xff", b"D13 \x81", "Prüfmotor".encode() + b"\xe9", b"D13 \xe4"])
def test_a_stray_byte_in_a_name_is_refused(tmp_path, name):
    with pytest.raises(InputError, match=r"engine\.name: .*not UTF-8"):
        load_test(with_engine_name(tmp_path, name))


@pytest.mark.parametrize(("name", "encoding"), [("Prüfmotor Größe 2, 390 cm³", "cp1252"), ("Prüfmotor", "utf-8")])
@pytest.mark.parametrize("comment", [b"\xff", "двигатель".encode("cp1251")])
def test_a_name_that_is_beyond_doubt_is_read_whatever_a_comment_holds(tmp_path, name, encoding, comment):
    assert load_test(with_engine_name(tmp_path, name.encode(encoding), comment))[0].engine.name == name


def test_a_stray_byte_in_a_log_does_not_hide_a_unit_that_contradicts(tmp_path):
    path = write_case(tmp_path, "", tables(channels={"intake_temperature": column("K", name="T")}))
    (tmp_path / "log.csv").write_bytes(b"# \xff\n" + "t,NOx,T [°C]\n0,500,295\n1,500,295\n".encode())
    with pytest.raises(InputError, match="the file gives intake_temperature in '°C'"):
        load_test(path)


def test_a_column_that_is_not_found_in_another_code_page_is_told_why(tmp_path):
    path = write_case(tmp_path, "", tables(channels={"nox": column("ppm", "wet", name="Оксиды")}))
    (tmp_path / "log.csv").write_bytes("t,Оксиды\n0,500\n1,500\n".encode("cp1251"))
    with pytest.raises(InputError, match=r"no column is named 'Оксиды'.*save it as UTF-8"):
        load_test(path)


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
