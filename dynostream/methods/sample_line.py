"""Whether a hydrogen engine's sample line stays clear of its exhaust's dew point."""

from dynostream.arrays import Floats
from dynostream.formulas import dry_wet, humidity
from dynostream.methods.intake import has_humidity
from dynostream.methods.ranges import check_range
from dynostream.methods.raw import RawExhaust
from dynostream.plan.provisions import Provision

_MARGIN_K = 10.0


def _water(humidity_g_per_kg: Floats, fuel_per_dry_air: Floats, hydrogen_pct: Floats, fuel_factor: Floats) -> Floats:
    return 1 - dry_wet.raw_from_fuel_air(humidity_g_per_kg, fuel_per_dry_air, hydrogen_pct, fuel_factor, 1.0)


def check_sample_line(exhaust: RawExhaust) -> None:
    """The line is taken to be at barometric pressure."""
    plan, provision = exhaust.plan, Provision.SAMPLE_LINE
    absent = [name for name in ("sample_line_temperature", "barometric_pressure") if not plan.has(name)]
    absent += [] if has_humidity(plan) else ["a humidity"]
    absent += ["the water injected"] if plan.test.engine.water_injection else []
    flows = None if absent else exhaust.fuel_and_air()
    if flows is None:
        plan.lacks(
            "sample_line", plan.clause(provision), f">= {_MARGIN_K:g} K", " and ".join(absent) or "fuel and air flow"
        )
        return
    mixture = exhaust.humidity("the dew point"), exhaust.fuel_per_dry_air(provision, flows)
    water = plan.derive(
        "exhaust_water",
        "mol/mol",
        provision,
        _water,
        *mixture,
        exhaust.share("hydrogen"),
        exhaust.fuel_factor(provision),
    )
    inputs = water, "barometric_pressure"
    dew_point = plan.derive(
        "exhaust_dew_point_k", "K", provision, lambda x, kpa: humidity.dew_point_k(x * kpa), *inputs
    )
    inputs = "sample_line_temperature", plan.factor(dew_point)
    margin = plan.derive("sample_line_margin_k", "K", provision, lambda line, dew: line - dew, *inputs)
    check_range(plan, "sample_line", plan.clause(provision), margin, _MARGIN_K, float("inf"), "K")
