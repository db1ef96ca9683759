"""How much diluted exhaust went through the full-flow system."""

from functools import cached_property
from operator import add, sub

import numpy as np

from dynostream.bounds import within
from dynostream.errors import InputError
from dynostream.formulas import dilution
from dynostream.methods.choice import require
from dynostream.plan import Outcome, Plan, needed
from dynostream.plan.calculation import Formula, spread, unchanged
from dynostream.plan.provisions import Provision
from dynostream.result import Check
from dynostream.testfile.channels import CHANNELS

STEADY_K = {"pdp": 6, "cfv": 11, "ssv": 11}


def over_test(plan: Plan, provision: Provision, step: str) -> str:
    """The mean of `step` over a transient test. In a modal test each mode is a mean already."""
    if plan.modal:
        return step
    unit = plan.calculation.steps[step].unit if step in plan.calculation.steps else CHANNELS[step].unit
    return plan.mean(f"mean_{step}", unit, provision, step)


def temperature_check(plan: Plan, outcome: Outcome) -> Check:
    """How far the meter's inlet strayed from its mean. A meter that is not named has the pump's, stricter, bound."""
    found = spread(outcome.timeline.series("cvs_temperature")) if "cvs_temperature" in plan.test.measured() else None
    swing = max(found[0] - found[1], found[2] - found[0]) if found else None
    most = STEADY_K[plan.test.dilution.meter or "pdp"]
    return within("cvs_temperature", plan.clause(Provision.CVS), swing, highest=most, unit="K", lacks="a log of it")


class Cvs:
    def __init__(self, plan: Plan, pdp: Formula = dilution.pdp_kg, ssv_a0: float = 0.005692) -> None:
        self.plan, self.setup, self._pdp, self._ssv_a0 = plan, plan.test.dilution, pdp, ssv_a0
        setup = self.setup
        self._total_given = setup.mass_kg or setup.standard_volume_m3 or setup.revolutions
        if self._total_given and plan.modal:
            raise InputError("dilution: a modal test needs each mode's flow, not a total. Add channels for it.")
        if setup.mass_kg and setup.standard_volume_m3:
            raise InputError("dilution: give mass_kg or standard_volume_m3, not both.")

    @cached_property
    def rate(self) -> str | None:
        """In kg/s, where the channels give it."""
        plan, name = self.plan, "dilute_kg_per_s"
        if plan.has("dilute_flow"):
            return plan.factor(plan.derive(name, "kg/s", Provision.CVS, unchanged, "dilute_flow"))
        if self.setup.meter == "pdp" and plan.has("pump_speed"):
            turns = plan.derive("revolutions_per_s", "1/s", Provision.CVS, lambda rpm: rpm / 60, "pump_speed")
            return plan.factor(self._metered(name, "kg/s", turns))
        if self.setup.meter in ("cfv", "ssv"):
            return plan.factor(self._metered(name, "kg/s", plan.given("one_second", "s", 1.0, "for a rate")))
        if plan.modal:
            raise InputError("channels: each mode needs dilute_flow, or the channels of a dilution.meter.")
        return None

    @property
    def compensated(self) -> bool:
        """Whether concentrations are weighted by the flow of their moment."""
        return bool(self.rate) and self.setup.flow_compensation and not self._total_given

    @cached_property
    def total(self) -> str:
        """In kg, or weighted kg/h. It has no value while the test file waits for a total."""
        plan, setup = self.plan, self.setup
        if setup.mass_kg:
            metered = plan.given("dilute_kg", "kg", setup.mass_kg)
        elif setup.standard_volume_m3:
            volume = plan.given("dilute_m3", "m3", setup.standard_volume_m3)
            metered = plan.derive("dilute_kg", "kg", Provision.CVS, lambda m3: m3 * dilution.AIR_KG_PER_M3, volume)
        elif setup.revolutions:
            if setup.meter != "pdp":
                raise InputError("dilution.revolutions belongs to a pump. Add meter = 'pdp'.")
            metered = self._steady(plan.given("revolutions", "", setup.revolutions))
        elif self.rate and (setup.flow_compensation or plan.modal or plan.has("dilute_flow")):
            metered = plan.total("dilute", "kg", Provision.CVS, self.rate)
        elif self.rate and setup.meter == "pdp":
            metered = self._steady(plan.integral("revolutions", "", Provision.CVS, unchanged, "revolutions_per_s"))
        elif self.rate:
            metered = self._steady(plan.integral("metered_s", "s", Provision.CVS, lambda k: k / k, "cvs_temperature"))
        else:
            wanted = "dilution.mass_kg, standard_volume_m3 or revolutions; or the channels of a flow meter"
            plan.lacks("dilute_mass", plan.clause(Provision.CVS), "known", wanted)
            metered = plan.given("dilute_kg", "kg", np.nan, "not known yet")
        return plan.figure(metered)

    @cached_property
    def whole(self) -> str:
        """The total, with the gas that samplers drew off ahead of the meter."""
        plan, sampled_kg = self.plan, self.setup.sampled_kg
        if not sampled_kg:
            return self.total
        if plan.modal:
            raise InputError("dilution.sampled_kg is for a transient test. Count the samples in each mode's flow.")
        inputs = self.total, plan.given("sampled_kg", "kg", sampled_kg)
        return plan.figure(plan.derive("dilute_with_samples_kg", "kg", Provision.CVS, add, *inputs))

    def _steady(self, count: str) -> str:
        """With a heat exchanger: one calculation from the mean pressure and temperature."""
        self.plan.checks.append(lambda outcome: [temperature_check(self.plan, outcome)])
        return self._metered("dilute_kg", "kg", count, steady=True)

    def _metered(self, name: str, unit: str, count: str, steady: bool = False) -> str:
        """`count` is revolutions for a pump, and seconds for a venturi."""
        plan, meter = self.plan, self.setup.meter

        def level(step: str) -> str:
            return over_test(plan, Provision.CVS, step) if steady else step

        def constant(key: str, unit: str = "") -> str:
            return plan.given(key, unit, needed(getattr(self.setup, key), f"dilution.{key}", f"meter = {meter!r}"))

        require(plan, f"dilution.meter = {meter!r}", "cvs_temperature")
        inlet = level(self._inlet_pressure()), level("cvs_temperature")
        if meter == "pdp":
            return plan.derive(name, unit, Provision.CVS, self._pdp, constant("m3_per_revolution", "m3"), count, *inlet)
        if meter == "cfv":
            return plan.derive(
                name, unit, Provision.CVS, dilution.cfv_kg, constant("venturi_calibration"), count, *inlet
            )
        require(plan, "dilution.meter = 'ssv'", "ssv_pressure_drop")
        venturi = constant("throat_mm", "mm"), constant("diameter_ratio"), constant("discharge_coefficient")
        a0 = plan.tabulated("ssv_a0", "", Provision.CVS, self._ssv_a0)
        return plan.derive(
            name, unit, Provision.CVS, dilution.ssv_kg, a0, *venturi, level("ssv_pressure_drop"), count, *inlet
        )

    def _inlet_pressure(self) -> str:
        plan = self.plan
        if plan.has("cvs_pressure") or not plan.has("cvs_depression"):
            require(plan, "the CVS meter", "cvs_pressure")
            return "cvs_pressure"
        require(plan, "cvs_depression", "barometric_pressure")
        return plan.derive("cvs_inlet_kpa", "kPa", Provision.CVS, sub, "barometric_pressure", "cvs_depression")
