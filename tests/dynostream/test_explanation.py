"""An auditor with a calculator gets each value from the formula and the inputs that are listed."""

import json
import math
import re

import numpy as np
import pytest
from pytest import approx

from dynostream import evaluate, explain, load_test
from dynostream.testfile import with_entry
from producers.simulator import scenarios
from producers.simulator.cell import Procedure, simulate
from producers.simulator.fleet import ENGINES
from tests.lab.cases import ROOT, dynostream

KEYS = {
    "max": max,
    "min": min,
    "ln": math.log,
    "log10": math.log10,
    "sqrt": math.sqrt,
    "choose": lambda c, a, b: a if c else b,
}
OF_THE_TIMELINE = ("period_s", "duration_s", "time_s")
SIMULATED = {
    "dilute": (ENGINES[0], Procedure(cycle="whsc", sampling="dilute")),
    "esc": scenarios.DIESEL_ESC,
    "molar": (ENGINES[0], Procedure("r96", "c1", tables={"methods": {"calculation": "molar"}})),
}


def calculated(formula, inputs):
    text = re.sub(r"\blambda\b", "excess", formula.replace("^", "**").replace("if(", "choose("))
    with np.errstate(all="ignore"):
        return eval(text, KEYS | {"excess" if name == "lambda" else name: np.float64(v) for name, v in inputs.items()})


@pytest.mark.parametrize(
    "name", [*(path.parent.name for path in sorted(ROOT.glob("examples/*/test.toml"))), *SIMULATED]
)
def test_every_step_can_be_redone(name):
    if name in SIMULATED:
        simulated = simulate("c", "t", SIMULATED[name][0], 1, procedure=SIMULATED[name][1])
        test, recording = with_entry(simulated.test, simulated.entry), simulated.recording
    else:
        test, recording = load_test(ROOT / "examples" / name / "test.toml")
    listed = {}
    for step in explain(test, recording).steps:
        assert all(listed[each] == value for each, value in step.inputs.items() if each not in OF_THE_TIMELINE)
        assert step.clause or not step.inputs
        if step.terms:
            assert calculated(step.terms.split(",")[0], {}) == approx(step.value, rel=1e-8), step.name
        elif step.formula:
            assert calculated(step.formula, step.inputs) == approx(step.value, rel=1e-9), step.name
        else:
            assert not step.inputs or re.match("balance_|power_(before|after)|fuel_lags", step.name), step.name
        listed[step.name] = step.value
    for gas, found in evaluate(test, recording).pollutants.items():
        assert listed.get(f"{gas}_g_per_kwh", listed.get(f"{gas}_g_per_km")) == (found.g_per_kwh or found.g_per_km)


def test_the_command_prints_formula_clause_inputs_and_value():
    test = ROOT / "examples/etc-diesel/test.toml"
    text = dynostream("evaluate", test, "--explain").stdout
    assert re.search(
        r"nox_net_ppm = 53\.32140\d+ ppm +background correction \(R49 Annex 4, Appendix 2, 4\.3\.1\.1\)", text
    )
    assert (
        "= nox - nox_background_bag * (1 - 1 / dilution_factor)\n      with nox = 53.7, nox_background_bag = 0.4"
        in text
    )
    assert json.loads(dynostream("evaluate", test, "--explain", "--json").stdout)["explanation"]["steps"][0]["name"]
