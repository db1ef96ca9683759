"""How R96 wants each instrument check to be made: Annex 4, 8.1, which is 2017/654 Annex VI, 8.1."""

from typing import Any

from dynostream.instruments.interferences import Humidified
from dynostream.instruments.making import injection, mean_of_30_s
from dynostream.instruments.rules import Bound, Use, at_least, at_most
from dynostream.instruments.shared_rules import LINEARITY, Bounds
from dynostream.regulations.r96.clauses import ANNEX_VI

_CHECKS = f"{ANNEX_VI}, 8.1"


def _above_dew_point(paragraph: str, **more: Any) -> Bound:
    return at_least("above_dew_point_k", f"{_CHECKS}.{paragraph}", 5, "K", optional=True, **more)


def _level(name: str, paragraph: str, of_test: float, needed: bool = False, **more: Any) -> Bound:
    """The check's gas has the highest level that the lab expects, and the highest that the test had."""

    def least(made: Humidified) -> float:
        return max(getattr(made, f"highest_{name}") or 0, of_test)

    def level(made: Humidified) -> float | None:
        return getattr(made, name) if least(made) else None

    needs = name if of_test else f"{name} with highest_{name}"
    return at_least(name, f"{_CHECKS}.{paragraph}", least, "%", of=level, needs=needs, optional=not needed, **more)


def _water(paragraph: str, gas: str, use: Use, **more: Any) -> Bound:
    """Annex 11, 5.1 singles out the water of a hydrogen engine. Behind a dryer, the test's own does not count."""
    is_wet = use.shows(f"wet-{gas}")
    return _level("water_pct", paragraph, use.water_pct if is_wet else 0, is_wet and use.shows("hydrogen"), **more)


def _analysers(use: Use) -> dict[str, Bounds]:
    """A lab may check the quench and the dryer's water by a protocol of its own, so those steps are advice."""
    co2 = {"gas": "co2"}
    return {
        "response_time": (_above_dew_point("6.4", recommended=not use.may_have("continuous")),),
        "interference": (
            mean_of_30_s(f"{_CHECKS}.9.1.4(h)", only=co2),
            mean_of_30_s(f"{_CHECKS}.11.3.4(e)", only={"gas": "nox"}),
            _above_dew_point("9.1.4(c)", only=co2),
            _water("9.1.4(b)", "co2", use, only=co2),
        ),
        "co_interference": (
            mean_of_30_s(f"{_CHECKS}.9.2.4(g)"),
            _water("9.2.4(b)", "co", use),
            _level("co2_pct", "9.2.4(b)", use.co2_pct),
        ),
        "fid_response": (mean_of_30_s(f"{_CHECKS}.10.1.4(i)", only={"gas": "methane"}),),
        "oxygen_interference": (mean_of_30_s(f"{_CHECKS}.10.2.4"),),
        "co2_quench": (mean_of_30_s(f"{_CHECKS}.11.1.4(j)", recommended=True),),
        "water_quench": (mean_of_30_s(f"{_CHECKS}.11.1.5(i)", recommended=True),),
        "converter": (mean_of_30_s(f"{_CHECKS}.11.5.4(c)"),),
        "dryer": (
            mean_of_30_s(f"{_CHECKS}.11.4.4(b)"),
            at_least("wetting_dew_point_k", f"{_CHECKS}.11.4.4(b)", 323, "K", optional=True),
            at_least("settling_min", f"{_CHECKS}.11.4.4(b)", 10, "min", optional=True),
            _above_dew_point("12", recommended=True),
        ),
    }


def bounds(use: Use) -> dict[str, Bounds]:
    meter, leak, molar = f"{_CHECKS}.8.4", f"{_CHECKS}.8.7", {"calculation": "molar"}
    simulated: dict[str, Any] = {"only": {"system": "temperature"}, "optional": True, "exclusive": True}
    return {
        **_analysers(use),
        "linearity": (
            mean_of_30_s(f"{_CHECKS}.4.3(i)", only={"system": sum(LINEARITY, ())}),
            at_least("weights", f"{_CHECKS}.7.1", 6, only={"system": "torque"}, optional=True),
            at_most("simulator_pct", f"{_CHECKS}.4.4", 0.5, "% of max", **simulated),
            at_most("sensor_pct", f"{_CHECKS}.4.4", 0.5, "% of max", **simulated),
        ),
        "cvs_calibration": (
            at_least("propane_flows", f"{meter}.1(f)", 10, only={"meter": "ssv"}, optional=True),
            at_least(
                "propane_flows", f"{meter}.1(f)", lambda made: made.combinations, only={"meter": "cfv"}, optional=True
            ),
            at_least("settling_min", meter, 3, "min", only=molar, optional=True),
            mean_of_30_s(meter, only=molar),
        ),
        "accuracy": injection(f"{_CHECKS}.8.5.2"),
        "leak": (
            at_most("repeatability_pct", f"{leak}.4", 0.5, "%", optional=True),
            at_most("volume_tolerance_pct", f"{leak}.5", 10, "%", optional=True),
            at_least("resolved", f"{leak}.5(c)", 10, "times the resolution", optional=True),
        ),
    }
