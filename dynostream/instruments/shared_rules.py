"""Bounds and intervals that several regulations print alike. Each gives its own clause."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dynostream.instruments.analysers import Analyser
from dynostream.instruments.calibrations import Accuracy, CalibrationCurve, Linearity
from dynostream.instruments.interferences import Co2Quench, CoInterference, WaterQuench
from dynostream.instruments.made import BUT_AMMONIA, GASES
from dynostream.instruments.rules import Bound, Figure, around, at_least, at_most

Bounds = tuple[Bound, ...]

ANALYSED = tuple(gas for gas in GASES if gas != "o2")  # No result rests on the oxygen.
FLOWS = ("fuel-flow", "air-flow", "exhaust-flow", "diluent-flow", "diluted-exhaust-flow", "sample-flow")
# R49 Annex 4, Table 7, and 2017/654 Annex VI, Table 6.5: offset in % of the maximum, how far the slope may be from 1,
# standard error in % of the maximum, r squared.
LINEARITY: Mapping[tuple[str, ...], tuple[float, float, float, float]] = {
    ("speed",): (0.05, 0.02, 2, 0.990),
    ("torque", *FLOWS): (1, 0.02, 2, 0.990),
    ("gas-analyser",): (0.5, 0.01, 1, 0.998),
    ("gas-divider",): (0.5, 0.02, 2, 0.990),
    ("temperature", "pressure", "balance"): (1, 0.01, 1, 0.998),
}
# R49 05 series, supplement 11, adds a row.
WITH_HUMIDITY = {**LINEARITY, ("humidity",): (2, 0.02, 2, 0.95)}
FROM_ZERO = {"system": ("speed", "torque", *FLOWS, "gas-analyser", "gas-divider", "balance")}


def linearity(
    clause: str,
    points_clause: str,
    table: Mapping[tuple[str, ...], tuple[float, float, float, float]],
    maximum: Callable[[Linearity], float] = lambda made: made.maximum,
) -> Bounds:
    bounds = [at_least("points", points_clause, 3, only={"system": ("temperature", "pressure")})]
    for systems, (offset, slope, error, r_squared) in table.items():
        row = (
            at_least("points", points_clause, 10),
            at_most("offset", clause, offset, "% of max", of=lambda m: 100 * m.offset / maximum(m)),
            Bound("slope", clause, 1 - slope, 1 + slope, of="line.slope"),
            at_most("standard_error", clause, error, "% of max", of=lambda m: 100 * m.line.standard_error / maximum(m)),
            at_least("r_squared", clause, r_squared, of="line.r_squared"),
        )
        bounds += (replace(bound, only={"system": systems}) for bound in row)
    return tuple(bounds)


def accuracy(system: str, clause: str, most_pct: Figure, **more: Any) -> Bound:
    return around(system.replace("-", "_"), clause, most_pct, "%", of="errors", only={"system": system}, **more)


def lambda_sensor(clause: str) -> Bounds:
    return (
        around("below_2", clause, 3, "% of reading", of=lambda made: made.worst_pct(0, 2), optional=True),
        around("from_2", clause, 5, "% of reading", of=lambda made: made.worst_pct(2, 5), optional=True),
        around("from_5", clause, 10, "% of reading", of=lambda made: made.worst_pct(5, np.inf), optional=True),
    )


def response_factors(clause: str, methane: float = 1.15, methane_with_gas: float = 1.15) -> Bounds:
    with_gas = {"gas": "methane", "natural_gas_engine": True}
    return (
        Bound("methane", clause, 1, methane_with_gas, of="factor", only=with_gas),
        Bound("methane", clause, 1, methane, of="factor", only={"gas": "methane"}),
        *(Bound(gas, clause, 0.9, 1.1, of="factor", only={"gas": gas}) for gas in ("propylene", "toluene")),
    )


def response_cylinder(clause: str) -> Bounds:
    return (
        at_most("cylinder_tolerance_pct", clause, 2, "%", optional=True),
        at_least("conditioned_h", clause, 24, "h", optional=True),
        Bound("conditioned_k", clause, 293, 303, "K", optional=True),
    )


def cutter(clause: str) -> Bounds:
    """The texts define the efficiencies, and set no bound."""
    clause = f"{clause}; bound by dynostream"
    return (
        at_most("methane_efficiency", clause, 0.15, recommended=True),
        at_least("ethane_efficiency", clause, 0.98, recommended=True),
    )


def combined_quench(
    clause: str, most_pct: float, water_pct: float, co2: Callable[[Co2Quench], float] = lambda made: made.quench
) -> dict[str, Bounds]:
    """The water's part is scaled to `water_pct`, where that is more than the check declares."""

    def together(of_co2: Co2Quench | None, of_water: WaterQuench | None) -> float:
        return (co2(of_co2) if of_co2 else 0) + (of_water.quench_at(water_pct) if of_water else 0)

    return {
        "co2_quench": (
            Bound("quench", clause, unit="%", of=co2),
            around("combined", clause, most_pct, "%", of=together, paired="water_quench"),
        ),
        "water_quench": (
            Bound("quench", clause, unit="%", of=lambda made: made.quench_at(water_pct)),
            around("combined", clause, most_pct, "%", of=lambda own, other: together(other, own), paired="co2_quench"),
        ),
    }


def gas_near_full_scale(clause: str) -> Bound:
    return Bound("gas_share", clause, 80, 100, "% of full scale", optional=True)


def co_interference_by_range(clause: str) -> Bounds:
    """1 % of the full scale, and 3 ppm below 300 ppm. So 3 ppm pass in any range."""

    def response(made: CoInterference) -> float | None:
        return made.response_ppm if made.full_scale_ppm or abs(made.response_ppm) <= 3 else None

    def most(made: CoInterference) -> float:
        return max(3, (made.full_scale_ppm or 0) / 100)

    return around("interference", clause, most, "ppm", of=response, needs="full_scale_ppm"), gas_near_full_scale(clause)


def quench_of_3_pct(clause: str, water: str | Callable[[WaterQuench], float] = "") -> dict[str, Bounds]:
    """Parts 1 and 2 of `clause` treat CO2 and water."""
    return {
        "co2_quench": (around("quench", f"{clause}.1", 3, "%"), gas_near_full_scale(f"{clause}.1")),
        "water_quench": (around("quench", f"{clause}.2", 3, "%", of=water), gas_near_full_scale(f"{clause}.2")),
    }


def oxygen_blends(clause: str, gases_clause: str, most_pct: float) -> Bounds:
    return (
        around("interference", clause, most_pct, "%", exclusive=True),
        at_least("blends", clause, 2),
        Bound("reference_ppm_c1", gases_clause, 275, 425, "ppmC1"),
        around("zero_shift_pct", clause, 1, "% of full scale", optional=True),
        around("first_zero_shift_pct", clause, 0.5, "% of full scale", optional=True),
        Bound("gas_share", clause, 50, 100, "% of full scale", optional=True),
        Bound("span_oxygen_pct", clause, 0, 1, "%", optional=True),
    )


def steadiness(repeatability: str, noise: str, small_range_ppm: float) -> Bounds:
    def most(made: Analyser) -> float:
        return 1 if made.full_scale_ppm > small_range_ppm else 2

    only = {"gas": BUT_AMMONIA}
    return (
        at_most("repeatability", repeatability, most, "% of full scale", only=only, needs="repeated_ppm"),
        at_least("repeats", repeatability, 10, only=only, optional=True),
        at_most("noise", noise, 2, "% of full scale", only=only, needs="noise_ppm"),
    )


def hourly_drift(zero: str, span: str) -> Bounds:
    return tuple(
        around(name, clause, 2, "% of full scale", only={"gas": BUT_AMMONIA}, needs=f"{name}_ppm", exclusive=True)
        for name, clause in (("zero_drift", zero), ("span_drift", span))
    )


def span_check(clause: str) -> Bounds:
    return (
        around("deviation", clause, 4, "% of full scale"),
        at_least("span_share", clause, 80, "% of full scale", exclusive=True),
    )


def pure_gas(clause: str, hydrogen_pct: float, for_dilute: bool = False) -> Bounds:
    thc, co2, no, oxygen = (0.05, 10, 0.02, (20.5, 21.5)) if for_dilute else (1, 400, 0.1, (18, 21))
    zero, with_fuel = {"gas": ("nitrogen", "air")}, {"gas": ("nitrogen", "air", "fid-fuel")}
    return (
        at_most("thc_ppm", clause, thc, "ppmC1", only=with_fuel),
        at_most("co_ppm", clause, 1, "ppm", only=zero),
        at_most("co2_ppm", clause, co2, "ppm", only=with_fuel),
        at_most("no_ppm", clause, no, "ppm", only=zero),
        Bound("oxygen_pct", clause, oxygen[0], oxygen[1], "%", only={"gas": "air"}),
        at_least("oxygen_pct", clause, 99.5, "%", only={"gas": "oxygen"}, exclusive=True),
        Bound("hydrogen_pct", clause, 40 - hydrogen_pct, 40 + hydrogen_pct, "%", only={"gas": "fid-fuel"}),
    )


def pump_and_venturi(pump: str, venturi: str) -> Bounds:
    return (
        at_least("points", pump, 6, only={"meter": "pdp"}),
        around("deviation", pump, 0.5, "%", only={"meter": "pdp"}, needs="fitted"),
        at_least("intercept_rise", pump, 0, only={"meter": "pdp"}, optional=True, exclusive=True),
        at_least("points", venturi, 8, only={"meter": "cfv"}),
        at_most("scatter", venturi, 0.3, "%", of=lambda made: made.scatter_pct(made.points), only={"meter": "cfv"}),
    )


def subsonic_venturi(clause: str) -> Bounds:
    only = {"meter": "ssv"}
    return at_least("points", clause, 16, only=only), around("deviation", clause, 0.5, "%", only=only, needs="fitted")


def divider(clause: str, blend_pct: float, by_analyser_pct: float, for_linearity_pct: float) -> Bounds:
    """Against a cylinder, a blend need only be as accurate as the divider must be."""

    def blend(made: Accuracy) -> float:
        return for_linearity_pct if made.for_linearity else blend_pct

    only = {"system": "gas-divider"}
    return (
        accuracy("gas-divider", clause, lambda made: by_analyser_pct if made.verified_at_pct is None else blend(made)),
        at_most("blend_tolerance_pct", clause, blend, "%", only=only, optional=True),
        at_most("reference_tolerance_pct", clause, 1, "%", only=only, optional=True),
        Bound("verified_at_pct", clause, 15, 50, "% of full scale", only=only, optional=True),
    )


def curves(exhaust: str, accuracy: str, tracer: str) -> Bounds:
    """Those of 2002/88/EC, which release 0.1.0 applied to every test."""
    of_exhaust, of_tracer = {"analyser": "exhaust"}, {"analyser": "tracer"}
    return (
        at_least("points", exhaust, 10, only=of_exhaust),
        at_most("deviation", accuracy, 2, "% of reading", of=lambda m: m.off_reading_pct(), only=of_exhaust),
        at_most("zero", accuracy, 0.3, "% of full scale", only=of_exhaust, needs="a zero point"),
        at_least("points", tracer, 10, only=of_tracer),
        at_least("low_points", tracer, half_of_the_points, of=lambda m: m.points_between(0.04, 0.2), only=of_tracer),
        at_most("low_deviation", tracer, 2, "% of reading", of=lambda m: m.off_reading_pct(0.04, 0.2), only=of_tracer),
        at_most(
            "high_deviation", tracer, 1, "% of full scale", of=lambda m: m.off_scale_pct(m.shares >= 0.2),
            only=of_tracer,
        ),
    )  # fmt: skip


def half_of_the_points(made: CalibrationCurve) -> int:
    return made.points_between(0, np.inf) // 2


def co_interference_or_20_ppm(clause: str) -> Bounds:
    return (around("interference", clause, lambda m: max(0.02 * m.expected_co_ppm, 20), "ppm", of="response_ppm"),)


def converter_of_90_pct(procedure: str) -> Bounds:
    """`procedure` is the paragraph whose parts 1 to 10 describe the check."""
    return (
        at_least("efficiency", f"{procedure}.10", 90, "%"),
        at_least("advised_efficiency", f"{procedure}.10", 95, "%", of="efficiency", recommended=True),
        around("final_reading", f"{procedure}.8", 5, "%"),
        at_least("unreacted", f"{procedure}.5", 10, "%"),
    )
