"""Bounds as the 04 series of R49 prints them for its fuels, and COM(2003) 522 for the ESC and the ETC."""

from functools import partial

from tests.dynostream.procedure.rows import Row, Span, condition, in_mode, missing
from tests.lab.engines import ENGINE
from tests.lab.lawful_case import Case
from tests.lab.lawful_parts import full_flow

ESC, ETC = "r49-04 esc", "r49-04 etc"
GR, G23, LPG, ETHANOL = (f"{ETC} {name}" for name in ("GR", "G23", "A", "ethanol"))
_CERTIFICATE = "conditions.fuel_certificate"
_CLEAN = {"per_kwh": {"nox": 0.3, "co": 0.5, "thc": 0.1, "nmhc": 0.05, "ch4": 0.1}}


def _property(key, lowest=None, highest=None):
    name = key.partition("_mg_")[0].removesuffix("_pct").removesuffix("_k")
    return Span(f"reference_fuel.{name}", f"{_CERTIFICATE}.{key}", lowest, highest)


SPANS = {
    ETHANOL: [
        _property("alcohol_pct", 92.4), _property("flash_point_k", 283.15),
        *(_property(key, None, most) for key, most in {
            "other_alcohols_pct": 2, "ash_pct": 0.001, "acidity_pct": 0.0025, "neutralisation_mg_per_l": 1,
            "colour": 10, "residue_mg_per_kg": 15, "water_pct": 6.5, "aldehydes_pct": 0.0025, "sulphur_mg_per_kg": 10,
            "esters_pct": 0.1, "cetane_improver_pct": 10,
        }.items()),
    ],
    G23: [_property("sulphur_mg_per_m3", None, 10), condition("analyser_response_s", None, 20)],
    LPG: [
        _property("motor_octane", 92.5), _property("residue_mg_per_kg", None, 50),
        _property("sulphur_mg_per_kg", None, 50),
    ],
}  # fmt: skip


def _certified(key, inside, outside):
    path = f"{_CERTIFICATE}.{key}"
    return Row(LPG, f"reference_fuel.{key}", path, (inside,), (outside,), missing(path))


def _tested_on(case, gas_range, own, *others):
    ratios = {"fuel": own, "others": dict.fromkeys(map(str, others), _CLEAN)}
    return case.given({"engine.gas_range": gas_range, "fuel_ratios": ratios})


def _on_market_fuel(case, nitrogen_pct, gas_range):
    """Methane with x % of nitrogen has a lambda shift of 100 / (100 - x); 1.19 is at 15.97 %."""
    shares = {"CH4": 100 - abs(nitrogen_pct), "N2" if nitrogen_pct > 0 else "C2H6": abs(nitrogen_pct)}
    keys = {"fuel.gas_pct": shares, "engine.gas_range": gas_range, "conditions.market_fuel": True}
    return case.without("fuel.reference", "fuel_ratios").given(keys)


def _lasting(mode):
    def change(case, seconds, accepted=False):
        runs = [(number, seconds if number == mode else end - start) for number, start, end in case.runs()]
        return case.in_modes(runs).given({"conditions.longer_modes_accepted": accepted})

    return change


def _wavering(channel, before_end_s):
    """For one second of mode 15, which ends 120 s before the log does."""

    def change(case, off):
        at_s = len(case.time_s) - 120 - before_end_s
        return case.during(at_s, at_s + 1, **{channel: case.series(channel)[at_s] + off})

    return change


def _declared_at(case, rpm):
    """The map has a point at each 200 rpm up to 2000, and ends at 2100."""
    curve = [[each, 1000] for each in range(600, 2000, 200)] + ENGINE["full_load"][1:]
    keys = {"conditions.speeds_from_power_test": None, "conditions.max_power_speed_specified_rpm": rpm}
    return case.given(keys | {"engine.full_load": curve})


def _in_two_stages(case, ratio):
    """The second stage doubles the tunnel's ratio."""
    case = full_flow(case, ratio / 2)
    kgs = case.tables["particulates"]["sample_kg"]
    return case.given({"particulates.sample_kg": [2 * kg for kg in kgs], "particulates.secondary_air_kg": kgs})


def _with_gas_samples(case, pct):
    """With any filter, that takes 0.25 % of the tunnel's flow."""
    kg = float(case.series("dilute_flow").sum() * case.time_s[1]) / 100
    filtered = {"particulates.sample_kg": 0.25 * kg} if "particulates" in case.tables else {}
    return case.given(filtered | {"conditions.gas_samples_kg": pct * kg, "conditions.sample_returned": False})


def _diluent(ambient_k):
    return lambda case, k: case.constants(diluent_temperature=k).given({"conditions.ambient_k": ambient_k})


def _mapped_to(rpm):
    """n_hi is 2031.07 rpm, of which 102 % are 2071.7."""
    return lambda case, _=None: case.given({"engine.full_load": [*ENGINE["full_load"][:2], [rpm, 10 * (2100 - rpm)]]})


_POINT = "nox_control_point.2"
ROWS = [
    _certified("copper_corrosion", 1, 2), _certified("hydrogen_sulphide", False, True),
    _certified("free_water", False, True),
    Row(ETHANOL, "reference_fuel.sulphur", "fuel.sulphur_pct", (0.001,), (0.00101,)),
    Row(GR, "adaptation_cycles", "conditions.adaptation_cycles", (1,), (2,)),
    Row(GR, "fuel_ratios", lambda case, on: _tested_on(case, *on), (("H", 1, 3),), (), {
        "fuel 2": lambda case: _tested_on(case, "HL", 1, 3), "fuel 3": lambda case: _tested_on(case, "H", 1, 2),
        "engine.gas_range": lambda case: _tested_on(case, None, 1, 3),
    }),
    Row(G23, "fuel_ratios", lambda case, on: _tested_on(case, *on), (("L", 3, 2),), (),
        {"fuel 2": lambda case: _tested_on(case, "L", 3, 1)}),
    Row(GR, "reference_fuel", lambda case, on: _tested_on(case, "HL", *on), (), ((2, 1),), missing("fuel.reference")),
    Row(LPG, "reference_fuel", unknown=missing("fuel.reference")),
    Row(G23, "reference_fuel", "fuel.reference", (None,), (),
        {"engine.gas_range": {"fuel.reference": None, "engine.gas_range": None}}),
    # A negative share stands for ethane, which lowers the shift: to 0.89 at 16.48 %.
    Row(GR, "lambda_shift", partial(_on_market_fuel, gas_range="H"), (-0.1, -16.4), (0.1, -16.6),
        {"engine.gas_range": lambda case: _on_market_fuel(case, 1, None)}),
    Row(GR, "lambda_shift", partial(_on_market_fuel, gas_range="L"), (0.1, 15.9), (-0.1, 16)),
    Row(ESC, "mode.overrun", _lasting(3), (140,), (141,),
        {"longer_modes_accepted": lambda case: _lasting(3)(case, 141, None)}),
    Row(ESC, "mode.overrun", _lasting(13), (320,), (321,)),
    Row(ESC, f"{_POINT}.speed", _wavering("speed", 60), (100,), (100.2,), {"a log of the speed": Case.as_rows}),
    Row(ESC, f"{_POINT}.speed", _wavering("speed", 61), (300,)),
    Row(ESC, f"{_POINT}.torque", _wavering("torque", 60), (-40,), (-40.2,), missing("engine.full_load")),
    Row(ESC, "map_power_point", _declared_at, (1950,), (), {
        "more points": lambda case: _declared_at(case, 1949),
        "max_power_speed_specified_rpm": lambda case: _declared_at(case, None),
    }),
    Row(f"{ESC} full-flow", "dilution_ratio", _in_two_stages, (4.01,), (3.99,)),
    Row(ETC, "samples_drawn_off", _with_gas_samples, (0.249,), (0.251,), missing("conditions.gas_samples_kg")),
    Row(GR, "samples_drawn_off", _with_gas_samples, (0.499,), (0.501,)),
    Row(ESC, "diluent_heating", _diluent(293), (303,), (303.1,),
        {"conditions.ambient_k": lambda case: _diluent(None)(case, 303.1)}),
    Row(ESC, "diluent_temperature", _diluent(292.9), (293, 325), (292.9, 325.1),
        missing("channels.diluent_temperature")),
    Row(ETC, "map_end", _mapped_to(2072), (None,), (), {"1.02 n_hi": _mapped_to(2071)}),
    in_mode("2002-88 g2", "mode.6.torque", "torque", 960, 1080, (0.5,), (0.51,)),
]  # fmt: skip
