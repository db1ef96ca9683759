"""The bounds and intervals of 2002/88/EC for instrument checks: Annex IV, Appendices 1 and 2.

Where the extract of the Directive has no figure, it is that of its proposal, COM(2000) 840.
"""

import numpy as np

from dynostream.arrays import Array
from dynostream.instruments import entering_service, making
from dynostream.instruments import shared_rules as shared
from dynostream.instruments.analysers import Analyser
from dynostream.instruments.made import BUT_AMMONIA
from dynostream.instruments.rules import Interval, Rules, Use, at_least, at_most, recommended

_ONE, _TWO = "2002/88/EC Annex IV, Appendix 1", "2002/88/EC Annex IV, Appendix 2"
_GASES = ("nox", "co", "co2", "thc")
_EXHAUST = {"analyser": "exhaust"}


def _error(made: Analyser) -> Array:
    return made.of_tolerance_pct(np.where(made.levels_ppm > 0, 0.02 * made.levels_ppm, 0.003 * made.full_scale_ppm))


_BOUNDS = {
    "analyser": (
        at_most("accuracy", f"{_ONE}, 1.4.1.1", 100, "% of tolerance", of=_error, only={"gas": BUT_AMMONIA}),
        *shared.steadiness(f"{_ONE}, 1.4.1.2", f"{_ONE}, 1.4.1.3", 100),
        *shared.hourly_drift(f"{_ONE}, 1.4.1.4", f"{_ONE}, 1.4.1.5"),
    ),
    "pure_gas": shared.pure_gas(f"{_TWO}, 1.2.1", 2),
    "span_gas": (
        at_most("tolerance_pct", f"{_TWO}, 1.2.2", 2, "%", only={"gas": BUT_AMMONIA}),
        at_most("no2_pct", f"{_TWO}, 1.2.2", 5, "%", optional=True),
    ),
    "accuracy": shared.divider(f"{_TWO}, 1.2.2", blend_pct=1.5, by_analyser_pct=0.5, for_linearity_pct=1.5),
    "leak": (
        at_most("leak", f"{_TWO}, 1.4", 0.5, "% of the flow", optional=True),
        at_least("vacuum_kpa", f"{_TWO}, 1.4", 20, "kPa", optional=True),
    ),
    "calibration_curve": (
        *shared.curves(f"{_TWO}, 1.5.5.1", f"{_ONE}, 1.4.1.1", f"{_TWO}, 1.7"),
        at_least("highest_point", f"{_TWO}, 1.5.5.1", 90, "% of full scale", only=_EXHAUST),
        # Half of the ten points that it asks for; further ones may lie anywhere.
        at_least(
            "low_points", f"{_TWO}, 1.5.5.1", 5, of=lambda made: made.points_between(0, 0.15),
            only=_EXHAUST | {"low_range": True},
        ),
    ),
    "span_check": shared.span_check(f"{_TWO}, 1.6"),
    "converter": shared.converter_of_90_pct(f"{_TWO}, 1.8"),
    "fid_response": (
        *recommended(shared.response_factors(f"{_TWO}, 1.9.2")), *shared.response_cylinder(f"{_TWO}, 1.9.2"),
        making.optimising_gas(f"{_TWO}, 1.9.1"),
    ),
    "oxygen_interference": shared.oxygen_blends(f"{_TWO}, 1.9.3", f"{_TWO}, 1.2.3", 3),
    "co_interference": shared.co_interference_by_range(f"{_TWO}, 1.10.1"),
    **shared.quench_of_3_pct(f"{_TWO}, 1.10.2"),
}  # fmt: skip
_INTERVALS = {
    "leak": entering_service.once(f"{_TWO}, 1.4", "gas"),
    "calibration_curve": (Interval(f"{_TWO}, 1.11", months=3, only=_EXHAUST, demanded_for=_GASES, by="gas"),),
    "span_check": (Interval(f"{_TWO}, 1.6", hours=24, demanded_for=_GASES, by="gas"),),
    "converter": (Interval(f"{_TWO}, 1.8.9", months=1, demanded_for=("converter",)),),
    "fid_response": entering_service.response_factors(f"{_TWO}, 1.9.2"),
    "oxygen_interference": entering_service.once(f"{_TWO}, 1.9.3", "thc"),
    "co_interference": (Interval(f"{_TWO}, 1.10", months=12, demanded_for=("co",), principles=(None,)),),
    "co2_quench": (Interval(f"{_TWO}, 1.10", months=12, demanded_for=("converter",)),),
    "water_quench": (Interval(f"{_TWO}, 1.10", months=12, demanded_for=("converter",)),),
}


def rules(use: Use) -> Rules:
    idle = () if use.may_have("wet-nox") else ("water_quench",)
    return Rules("2002/88/EC Annex IV, Appendices 1 and 2", _BOUNDS, _INTERVALS, idle)
