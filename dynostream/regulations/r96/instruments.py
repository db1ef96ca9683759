"""R96's bounds and intervals for instrument checks: Annex 4, 8.1, which is 2017/654 Annex VI, 8.1."""

from dataclasses import replace

import numpy as np

from dynostream.instruments import entering_service, making
from dynostream.instruments import harmonised_rules as harmonised
from dynostream.instruments import shared_rules as shared
from dynostream.instruments.analysers import ResponseTime
from dynostream.instruments.calibrations import Linearity
from dynostream.instruments.interferences import Co2Quench, OxygenInterference
from dynostream.instruments.made import BUT_AMMONIA
from dynostream.instruments.rules import Bound, Interval, Rules, Use, around, at_least, at_most
from dynostream.regulations.r96 import instrument_making
from dynostream.regulations.r96.clauses import ANNEX_VI

_CHECKS = f"{ANNEX_VI}, 8.1"
_AMMONIA = f"{ANNEX_VI}, Appendix 4, 4.2"
_PARTICLES = f"{ANNEX_VI}, Appendix 1, 2.2"
_BALANCED_PCT = 2


def rules(use: Use) -> Rules:
    bounds = _analysers(use) | _disturbances(use) | _flows() | harmonised.particle_number(_PARTICLES)
    bounds["particle_system"] = harmonised.particle_system(f"{ANNEX_VI}, Appendix 1, 2.1")
    bounds = making.joined(bounds, instrument_making.bounds(use))
    idle = () if use.may_have("raw") else ("oxygen_interference",)
    return Rules(f"R96 Annex 4, 8.1 ({ANNEX_VI})", bounds, _intervals(use), idle)


def _maximum(made: Linearity) -> float:
    """8.1.4.5(c): the highest reference value, but for torque and the balance."""
    return made.maximum if made.system in ("torque", "balance") else max(map(abs, made.reference))


def _least_rate_hz(made: ResponseTime) -> float:
    """8.1.5.3(b): 2 Hz, or five samples within the rise time."""
    return min(2, 5 / made.rise_s) if made.rise_s else 2


def _analysers(use: Use) -> dict[str, shared.Bounds]:
    gases, response = {"gas": BUT_AMMONIA}, f"{_CHECKS}.5"
    is_steady = not use.may_have("continuous")  # Discrete modes need no quick response (8.1.5.1).
    tabled = {"system": tuple(system for systems in shared.LINEARITY for system in systems)}
    return {
        "linearity": (
            *shared.linearity(f"{_CHECKS}.4.5, Table 6.5", f"{_CHECKS}.4.3", shared.LINEARITY, _maximum),
            at_least("zero_points", f"{_CHECKS}.4.3", 1, only=shared.FROM_ZERO),
            at_least("reach", f"{_CHECKS}.4.3", 100, "% of max", only=tabled),
        ),
        "analyser": harmonised.ammonia_analyser(_AMMONIA, f"{ANNEX_VI}, Appendix 4, 2.1.3"),
        "response_time": (
            *harmonised.ammonia_response(_AMMONIA),
            *harmonised.transformation_time(f"{_CHECKS}.8.6.3.2"),
            *harmonised.partial_flow_control(f"{ANNEX_VI}, 8.2.1.2", use),
            at_most("response_s", f"{response}.3", 10, "s", only=gases, recommended=is_steady),
            at_most("rise_s", f"{response}.3", 5, "s", only=gases, recommended=is_steady),
            at_least("recording_hz", f"{response}.3", _least_rate_hz, "Hz", only=gases, recommended=is_steady),
            at_least("step_pct", f"{response}.2", 60, "%", only=gases, optional=True, recommended=is_steady),
            at_most(
                "switching_s", f"{response}.2", 0.1, "s", only=gases, optional=True, exclusive=True,
                recommended=is_steady,
            ),
            at_least("steps", f"{response}.4", 7, only=gases, optional=True, recommended=is_steady),
        ),
        "leak": (
            at_most("leak", f"{_CHECKS}.8.7", 0.5, "% of the flow", optional=True, exclusive=True),
            at_least("recovery", f"{_CHECKS}.8.7.4", 99.5, "%", optional=True),
        ),
        "converter": (
            at_least("efficiency", f"{_CHECKS}.11.5.3", 95, "%"),
            at_most("final_reading", f"{_CHECKS}.11.5.4", 5, "%"),
            at_least("unreacted", f"{_CHECKS}.11.5.4", 10, "%"),
        ),
        "lambda_sensor": shared.lambda_sensor("R96 Annex 4, 9.4.10"),
        "span_gas": (
            harmonised.ammonia_gas(_AMMONIA),
            at_most("tolerance_pct", f"{ANNEX_VI}, 9.5.1", 1, "%"),
            at_most("no2_pct", f"{_CHECKS}.11.5.4", 5, "%", optional=True, exclusive=True),
        ),
    }  # fmt: skip


def _scaled_quench(made: Co2Quench, use: Use) -> float:
    """To the highest CO2 of a test (8.1.11.2.3). The procedure aims at that, so it is the default."""
    return made.quench * max(made.highest_co2_pct or made.co2_diluted_pct, use.co2_pct) / made.co2_diluted_pct


def _oxygen_points(clause: str) -> shared.Bounds:
    """The middle one of three gases may be left out if the FID is spanned with it."""

    def points(made: OxygenInterference) -> int | None:
        return None if made.points == 2 and made.spanned_at_mean_oxygen is None else made.points

    return (
        at_least("points", clause, 2, only={"spanned_at_mean_oxygen": True}),
        at_least("points", clause, 3, of=points, needs="a third gas, or spanned_at_mean_oxygen"),
    )


def _disturbances(use: Use) -> dict[str, shared.Bounds]:
    methane, fid = {"gas": "methane"}, f"{_CHECKS}.10.1"
    quench_pct, water_pct = 2 if use.shows("dilute") else 2.5, use.water_pct if use.shows("wet-nox") else 0
    return {
        "interference": (
            around("co2", f"{_CHECKS}.9.1.3", 400, "ppm", of="response_ppm", only={"gas": "co2"}),
            around("nox", f"{_CHECKS}.11.3.3", 2, "%", of="of_expected_pct", only={"gas": "nox"}, needs="expected_ppm"),
            around("nh3", "R96 Annex 4, A.4.4.2.8", 0.2, "ppm", of="response_ppm", only={"gas": "nh3"}),
        ),
        "co_interference": shared.co_interference_or_20_ppm("R96 Annex 4, 8.1.9.2.3"),
        "fid_response": (
            Bound("methane", f"{fid}.4", of="factor", only=methane),
            around("change", f"{fid}.5", 5, "%", only=methane, needs="previous_factor"),
            around("flow_shifts_pct", f"{fid}.5", 0.5, "%", only=methane, optional=True),
            *(bound for bound in shared.response_factors(f"{fid}.1") if bound.name != "methane"),
        ),
        "oxygen_interference": (
            around("interference", f"{_CHECKS}.10.2.4", 3, "%"),
            *_oxygen_points(f"{_CHECKS}.10.2.4"),
            around("zero_shift_pct", f"{_CHECKS}.10.2.4", 0.5, "% of the span gas", optional=True),
        ),
        **shared.combined_quench(f"{_CHECKS}.11.1.3", quench_pct, water_pct, lambda made: _scaled_quench(made, use)),
        "dryer": (
            # The 0.8 % of 9.3.2.3.1.1 and 0.2 % more. That is wider than the other choice, 2 K on the dew point.
            at_most("water", f"{_CHECKS}.12", 1, "%", exclusive=True),
            harmonised.no2_penetration(f"{_CHECKS}.11.4.3", use),
        ),
    }


def _cvs_fit(molar_sequence: str) -> shared.Bounds:
    """8.1.8.4.1(e): the mass method has a sequence of its own."""
    mass, molar = "2017/654 Annex VII, 2.5", "2017/654 Annex VII, 3.9"
    cfv, ssv = {"meter": "cfv"}, {"meter": "ssv"}
    by_method = {
        "mass": (*shared.pump_and_venturi(f"{mass}.1", f"{mass}.2"), *shared.subsonic_venturi(f"{mass}.3")),
        "molar": (
            at_least("points", f"{molar_sequence}.2", 6, only={"meter": "pdp"}),
            at_least("points", molar_sequence, 10),
            at_least("kept_points", molar, 7, only={"meter": ("cfv", "ssv")}),
            at_most("standard_error_pct", f"{molar}.4", 0.5, "% of max", only=ssv, exclusive=True),
            at_least("r_squared", f"{molar}.4", 0.995, only=ssv),
            at_most("scatter", f"{molar}.5", 0.3, "%", of=lambda made: made.scatter_pct(made.kept_points), only=cfv),
        ),
    }
    return tuple(
        replace(bound, only={**bound.only, "calculation": method})
        for method, bounds in by_method.items()
        for bound in bounds
    )


def _flows() -> dict[str, shared.Bounds]:
    meter, propane, partial, cvs = f"{_CHECKS}.8.4", f"{_CHECKS}.8.5", f"{_CHECKS}.8.6", {"system": "cvs"}
    return {
        "cvs_calibration": (
            *_cvs_fit(meter),
            at_most("leak_pct", meter, 0.3, "%", optional=True, exclusive=True),
            at_most("temperature_swing_pct", meter, 2, "%", optional=True),
            at_most("reference_tolerance_pct", f"{meter}.1", 1, "%", optional=True),
            Bound("propane_exponent", f"{meter}.1", -1.005, -0.995, optional=True),
            around("propane_deviation_pct", f"{meter}.1", 1, "%", optional=True, exclusive=True),
        ),
        "accuracy": (
            shared.accuracy("cvs", f"{propane}.6", 3),
            at_most("reference_tolerance_pct", f"{propane}.3", 0.5, "%", only=cvs, optional=True),
            at_most("contamination_ppm", f"{propane}.4", 2, "ppm", only=cvs, optional=True),
            shared.accuracy("secondary-dilution", f"{propane}.7", 5),
            shared.accuracy("chemical-balance", f"{_CHECKS}.4.5", _BALANCED_PCT, recommended=True),
            *harmonised.partial_flow(f"{partial}.1", f"{partial}.2", 15, f"{partial}.3.1"),
            harmonised.counter_flow(_PARTICLES),
        ),
        "carbon_flow": harmonised.carbon_flow(f"{partial}.3", 5),
        "balance": (
            at_most("precision_ug", f"{ANNEX_VI}, Table 6.8", 0.5, "µg", recommended=True),
            at_most("resolution_ug", f"{ANNEX_VI}, 9.4.11", 0.5, "µg"),
        ),
    }


def _intervals(use: Use) -> dict[str, tuple[Interval, ...]]:
    """Table 6.4. A chemical balance stands in for the propane check, and either for the gas flows' linearity."""
    table = f"{_CHECKS}.2, Table 6.4"

    def linearity(days: int, *systems: str) -> Interval:
        return Interval(table, days=days, only={"system": systems}, demanded_for=systems, by="system")

    compared = use.checks.accuracy
    is_balanced = any(m.system == "chemical-balance" and np.abs(m.errors).max() <= _BALANCED_PCT for m in compared)
    has_propane = use.shows("cvs") and any(made.system == "cvs" for made in compared)
    gas_flows = (
        linearity(185, "exhaust-flow"),
        linearity(370, "air-flow", "diluent-flow", "diluted-exhaust-flow", "sample-flow"),
    )
    propane = (
        Interval(table, days=35, only={"system": "cvs"}, demanded_for=("cvs",)),
        Interval(table, days=35, only={"system": "secondary-dilution"}),
    )
    timed = [gas for gas in shared.ANALYSED if use.may_have("continuous") and not use.shows(f"bagged-{gas}")]
    return {
        "linearity": (
            # 2017/654 gives an FTIR 370 days. R96's own Table A.4-4 makes no such exception.
            Interval(table, days=35, only={"system": "gas-analyser"}, demanded_for=shared.ANALYSED, by="gas"),
            linearity(370, "speed", "torque", "fuel-flow", "gas-divider", "balance", "temperature", "pressure"),
            *(() if is_balanced or has_propane else gas_flows),
        ),
        "accuracy": (
            *(() if is_balanced else propane),
            *harmonised.pre_test(f"{_CHECKS}.8.6.3.1", use),
            harmonised.counter_flow_interval(_PARTICLES),
            Interval(table, only={"system": "partial-flow"}, demanded_for=("differential-flow",)),
        ),
        "leak": (Interval(f"{_CHECKS}.8.7.1", hours=8, demanded_for=("gas",)),),
        "fid_response": (
            Interval(table, days=185, only={"gas": "methane"}),
            *entering_service.response_factors(table),
        ),
        "converter": (Interval(table, days=35, demanded_for=("converter",)),),
        "dryer": (Interval(table, days=35, only={"membrane": True}), *entering_service.once(table, "dry")),
        "balance": (Interval(f"{_CHECKS}.13.1.2", days=370, demanded_for=("balance",)),),
        **harmonised.particle_intervals(_PARTICLES),
        "response_time": (Interval(table, demanded_for=timed, by="gas"),),
        "interference": (
            *entering_service.interference(table, "co2"),
            *entering_service.interference(table, "nox", "nduv"),
            *entering_service.interference("R96 Annex 4, A.4.2.3.3.1", "nh3"),
        ),
        "co_interference": entering_service.co_interference(table),
        "oxygen_interference": entering_service.once(table, "thc"),
        **entering_service.quench(table),
        "cvs_calibration": entering_service.once(table, "cvs"),
    }
