import re
import subprocess
import sys
import zipfile

from tests.lab.cases import ROOT, environment


def test_the_wheel_holds_all_that_the_demo_needs(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    program = "import controlroom.cli as cli, dynostream; print(dynostream.__file__); cli.main()"
    command = [sys.executable, "-c", program, "demo", "--cells", "1", "--speed", "0", "--exit"]
    done = subprocess.run(command, cwd=tmp_path / "site", env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(tmp_path / "site"))
    assert "cell-01" in done.stdout


def test_constraints_are_exact_versions_without_addresses():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    assert len(lines) > 20
    assert all(re.fullmatch(r"[\w.-]+==[\w.!]+", line) for line in lines)
