from producers.edge.cellfile import load_cell
from tests.lab.cases import dynostream


def test_init_cell_takes_an_id_and_says_that_each_cell_needs_its_own(tmp_path):
    for name, flags in {"cell-01": (), "dyno_7": ("--id", "dyno_7")}.items():
        done = dynostream("init", "cell", f"{name}.toml", *flags, cwd=tmp_path)
        assert f"The cell's id is {name}. Each cell needs its own" in done.stdout
        assert load_cell(tmp_path / f"{name}.toml").id == name
    assert "cell-01" not in (tmp_path / "dyno_7.toml").read_text()


def test_init_refuses_a_bad_id_and_writes_nothing(tmp_path):
    for kind, text in (("cell", 'a"b'), ("test", "t1")):
        done = dynostream("init", kind, "--id", text, cwd=tmp_path)
        assert (done.returncode, done.stderr.startswith("dynostream: --id: ")) == (2, True)
    assert not list(tmp_path.iterdir())
