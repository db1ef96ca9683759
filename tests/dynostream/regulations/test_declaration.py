"""A regulation is one module, which nothing else has to name."""

import shutil
import subprocess
import sys

import pytest

from dynostream import InputError
from tests.lab.cases import NOX_G_PER_S, ROOT, run, tables, write_case

# The lab's own procedure: R49's calculation, with another limit, and with none of R49's optional tables.
NEW = """
from dataclasses import replace
from dynostream.plan.limits import limits, unrounded
from dynostream.regulations.r49 import REGULATIONS as R49

REGULATIONS = (
    replace(R49[2], name="lab", rank=99, cycles=("free",), accepts={"engine.hand_started": None},
            limits=lambda test: limits("Lab rule 1", unrounded, nox="7.0")),
)
"""


def test_a_new_module_is_found_and_its_keys_are_refused_elsewhere(tmp_path):
    def evaluated(**changes):
        case = write_case(tmp_path, "t,NOx\n0,500\n1,500\n", tables(**changes))
        script = "import dynostream, sys; print(dynostream.evaluate(*dynostream.load_test(sys.argv[1])).to_json())"
        done = subprocess.run([sys.executable, "-c", script, case], cwd=tmp_path, capture_output=True, text=True)
        return done.stdout + done.stderr

    shutil.copytree(ROOT / "dynostream", tmp_path / "dynostream")
    (tmp_path / "dynostream/regulations/lab.py").write_text(NEW)
    result = evaluated(test={"regulation": "lab"}, engine={"hand_started": True})
    assert '"verdict": "pass"' in result and "Lab rule 1" in result and f"{2 * NOX_G_PER_S:.3f}" in result
    assert "engine.hand_started belongs to lab, not to r49-07" in evaluated(engine={"hand_started": True})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"test": {"distance_km": 3}}, "test.distance_km belongs to r101, not to r49-07"),
        ({"limits": {"category": "NRE-v-5"}}, "limits.category belongs to r96, not to r49-07"),
        ({"methods": {"g3_weights": "90/10"}}, "methods.g3_weights belongs to 2002-88, not to r49-07"),
        ({"methods": {"calculation": "molar"}}, "methods.calculation belongs to r96, not to r49-07"),
        ({"test": {"regulation": "r96"}, "smoke": {"path_length_m": 0.4}}, "smoke belongs to r49-05, r49-04, not"),
        ({"test": {"regulation": "r49-04"}, "deterioration": {}}, "deterioration belongs to .*, not to r49-04"),
        ({"cold_start": {"work_kwh": 3}}, "cold_start: r49-07 has no weighting of cold and hot runs for the cycle"),
    ],
)
def test_what_the_regulation_does_not_accept_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        run(tables(**changes))


def test_another_regulations_key_may_be_written_with_its_default():
    assert run(tables(methods={"g3_weights": "85/15", "calculation": "mass"}, smoke={})).verdict == "no-limits"
