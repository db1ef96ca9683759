"""The mass of each gas in raw exhaust, by the mass-based method that UN R49 and UN R96 share."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import mul, sub

import numpy as np

from dynostream.arrays import Floats
from dynostream.calculation import unchanged
from dynostream.channels import GASES
from dynostream.checks import always_within
from dynostream.errors import InputError
from dynostream.formulas import dry_wet, emission, flow, nox
from dynostream.fuels import Composition
from dynostream.methods import drift
from dynostream.methods.choice import choose, require
from dynostream.methods.intake import intake_humidity
from dynostream.plan import Plan

_STANDSTILL_AIR_KG_PER_S = 5e-5  # a sixth of what a hand-held engine draws at idle
_RICHEST_LAMBDA = 0.3


@dataclass(frozen=True)
class Clauses:
    """Where a regulation prints each part of the method."""

    humidity: str
    dry_to_wet_fuel_air: str
    dry_to_wet_co2: str
    nox_compression: str
    nox_spark: str
    nox_range: str
    flow_measured: str
    flow_air_fuel: str
    flow_air_lambda: str
    drift: str
    nmhc: str
    mass: str


@dataclass(frozen=True)
class UValues:
    """Grams per ppm and kg of exhaust, by pollutant, and the table that they come from."""

    by_pollutant: Mapping[str, float]
    source: str


def _fuel_per_dry_air(fuel: Floats, wet_air: Floats, humidity: Floats, stoichiometric: Floats) -> Floats:
    """Zero at standstill, where it is noise over noise; missing where no engine could run so rich."""
    ratio = np.maximum(fuel, 0.0) / flow.dry_air(wet_air, humidity)
    possible = np.where(ratio * stoichiometric * _RICHEST_LAMBDA > 1, np.nan, ratio)
    return np.where(wet_air < _STANDSTILL_AIR_KG_PER_S, 0.0, possible)


class RawExhaust:
    """Each property adds its steps on first use, so a test needs only the channels that its results need."""

    def __init__(self, plan: Plan, clauses: Clauses, fuel: Composition, u: UValues) -> None:
        self.plan, self.clauses, self.fuel, self.u = plan, clauses, fuel, u
        self.derive, self.constant = plan.calculation.derive, plan.calculation.constant
        self.burns_carbon = fuel.carbon_pct > 1

    def add_masses(self) -> None:
        wet = {gas: self._wet(gas) for gas in GASES if self.plan.has(gas)}
        if not wet:
            raise InputError(f"channels: there is no gas to evaluate. Add one of {', '.join(GASES)}.")
        if "thc" in wet and "ch4" in wet:
            wet["nmhc"] = self._nmhc(wet["thc"], wet["ch4"])
        if "nox" in wet and self.plan.test.corrections.nox_humidity:
            wet["nox"] = self.derive(
                "nox_at_reference_humidity_ppm", "ppm", "corrected for humidity", self.clauses.mass,
                mul, wet["nox"], self.nox_humidity_factor,
            )  # fmt: skip
        if "nh3" in wet:
            self.plan.calculation.mean("nh3_mean_ppm", "ppm", "mean over the test", "", wet["nh3"])
        for name, concentration in wet.items():
            u = self.constant(f"u_{name}", "g/(ppm kg)", "tabulated", self.u.source, self.u.by_pollutant[name])
            rate = self.derive(
                f"{name}_g_per_s", "g/s", "mass rate", self.clauses.mass,
                emission.mass_rate_g_per_s, self.plan.factor(u), concentration, self.exhaust_flow,
            )  # fmt: skip
            self.plan.calculation.integral(f"{name}_g", "g", "mass", self.clauses.mass, unchanged, rate)
            self.plan.pollutants.append(name)

    def _reading(self, gas: str) -> str:
        return drift.reading(self.plan, gas, self.clauses.drift)

    def _wet(self, gas: str) -> str:
        if self.plan.test.channels[gas].basis == "wet":
            return self._reading(gas)
        reading, factor = self._reading(gas), self.dry_to_wet_factor
        clause = self.plan.calculation.steps[factor].clause
        return self.derive(f"{gas}_wet_ppm", "ppm", "dry to wet", clause, mul, reading, factor)

    def _nmhc(self, thc: str, ch4: str) -> str:
        value = self.plan.test.hydrocarbons.methane_response
        response = self.plan.factor(self.constant("methane_response", "", "of the FID", self.clauses.nmhc, value))
        return self.derive(
            "nmhc_wet_ppm", "ppm", "THC less methane", self.clauses.nmhc,
            emission.nmhc_by_chromatograph, thc, ch4, response,
        )  # fmt: skip

    def _humidity(self, purpose: str) -> str:
        return intake_humidity(self.plan, purpose, self.clauses.humidity)

    def _of_fuel(self, name: str, value: float, unit: str = "") -> str:
        return self.constant(f"fuel_{name}", unit, "the fuel's composition", "", value)

    def _share(self, element: str) -> str:
        return self._of_fuel(f"{element}_pct", getattr(self.fuel, f"{element}_pct"), "%")

    def _per_carbon(self, element: str) -> str:
        return self._of_fuel(f"{element}_per_carbon", self.fuel.atoms_per_carbon()[element])

    @cached_property
    def stoichiometric_ratio(self) -> str:
        name = "stoichiometric_air_fuel_ratio"
        if not self.burns_carbon:
            return self.constant(name, "", "for hydrogen", "R96 Annex 11, 8.4.2", flow.HYDROGEN_AIR_FUEL_RATIO)
        return self.derive(
            name, "", "from the fuel's composition", self.clauses.flow_air_lambda,
            flow.stoichiometric_air_fuel_ratio, *map(self._per_carbon, self.fuel.atoms_per_carbon()),
        )  # fmt: skip

    @cached_property
    def exhaust_flow(self) -> str:
        needs = {
            "measured": ("exhaust_flow",),
            "air-fuel": ("air_flow", "fuel_flow"),
            "air-lambda": ("air_flow", "lambda"),
        }
        method = choose(self.plan, "exhaust_flow", "a mass needs the exhaust flow", needs)
        name, clauses = "exhaust_kg_per_s", self.clauses
        if method == "measured":
            self.derive(name, "kg/s", "measured", clauses.flow_measured, unchanged, *needs[method])
        elif method == "air-fuel":
            self.derive(
                name, "kg/s", "from air and fuel", clauses.flow_air_fuel, flow.exhaust_from_air_fuel, *needs[method]
            )
        else:
            self.derive(
                name, "kg/s", "from air and lambda", clauses.flow_air_lambda,
                flow.exhaust_from_air_lambda, *needs[method], self.plan.factor(self.stoichiometric_ratio),
            )  # fmt: skip
        return self.plan.factor(name)

    def _fuel_and_air(self) -> tuple[str, str] | None:
        """Both flows, where one that is not measured follows from the others."""
        has, clauses = self.plan.has, self.clauses
        if has("air_flow", "fuel_flow"):
            return "fuel_flow", "air_flow"
        if has("air_flow", "lambda"):
            fuel = self.derive(
                "fuel_kg_per_s", "kg/s", "from air and lambda", clauses.flow_air_lambda,
                lambda air, excess, ratio: air / (ratio * excess), "air_flow", "lambda", self.stoichiometric_ratio,
            )  # fmt: skip
            return fuel, "air_flow"
        if has("exhaust_flow", "fuel_flow"):
            text = "exhaust less fuel"
            air = self.derive("air_kg_per_s", "kg/s", text, clauses.flow_air_fuel, sub, "exhaust_flow", "fuel_flow")
            return "fuel_flow", air
        return None

    @cached_property
    def dry_to_wet_factor(self) -> str:
        asked = self.plan.test.methods.dry_to_wet
        flows = None if asked == "co2" else self._fuel_and_air()
        if flows:
            return self.plan.factor(self._dry_to_wet_from_flows(*flows))
        if asked == "co2" and not self.burns_carbon:
            raise InputError(
                "methods.dry_to_wet: a hydrogen engine's water cannot be found from CO2 "
                "(R96 Annex 11, 8.2 bars equation A.5-7). Use 'fuel-air'."
            )
        dry = {name for name, channel in self.plan.test.channels.items() if channel.basis == "dry"}
        if asked != "fuel-air" and self.burns_carbon and {"co2", "co"} <= dry:
            return self.plan.factor(self._dry_to_wet_from_co2())
        by_flows = "fuel_flow with air_flow or exhaust_flow; or air_flow with lambda"
        by_carbon = "co2 and co, both measured dry"
        either = f"{by_flows}; or {by_carbon}" if self.burns_carbon else by_flows
        ways = {"fuel-air": by_flows, "co2": by_carbon, None: either}[asked]
        raise InputError(f"channels: turning {' and '.join(sorted(dry))} from dry to wet needs {ways}.")

    def _chiller(self, clause: str) -> str:
        vapour_kpa = self.plan.test.methods.chiller_vapour_pressure_kpa
        if vapour_kpa is None:
            return self.constant("chiller_factor", "", "the usual value", clause, dry_wet.USUAL_CHILLER_FACTOR)
        require(self.plan, "methods.chiller_vapour_pressure_kpa", "barometric_pressure")
        vapour = self.constant("chiller_vapour_pressure_kpa", "kPa", "from the test file", "", vapour_kpa)
        return self.derive(
            "chiller_factor", "", "from the vapour pressure after the chiller", clause,
            dry_wet.chiller_factor, vapour, "barometric_pressure",
        )  # fmt: skip

    def _dry_to_wet_from_flows(self, fuel: str, air: str) -> str:
        clause, humidity = self.clauses.dry_to_wet_fuel_air, self._humidity("dry to wet")
        ratio = self.derive(
            "fuel_per_dry_air", "", "fuel over dry air", clause,
            _fuel_per_dry_air, fuel, air, humidity, self.stoichiometric_ratio,
        )  # fmt: skip
        fuel_factor = self.derive(
            "fuel_factor", "m3/kg", "k_f,w", clause,
            dry_wet.fuel_factor_wet, *map(self._share, ("hydrogen", "nitrogen", "oxygen")),
        )  # fmt: skip
        return self.derive(
            "dry_to_wet_factor", "", "from fuel and air flow", clause, dry_wet.raw_from_fuel_air,
            humidity, ratio, self.plan.factor(self._share("hydrogen")), fuel_factor, self._chiller(clause),
        )  # fmt: skip

    def _dry_to_wet_from_co2(self) -> str:
        def factor(humidity: Floats, co2_ppm: Floats, co_ppm: Floats, alpha: Floats, chiller: Floats) -> Floats:
            return dry_wet.raw_from_co2(humidity, co2_ppm / 1e4, co_ppm / 1e4, alpha, chiller)

        clause = self.clauses.dry_to_wet_co2
        return self.derive(
            "dry_to_wet_factor", "", "from CO2 and CO", clause, factor, self._humidity("dry to wet"),
            self._reading("co2"), self._reading("co"), self.plan.factor(self._per_carbon("hydrogen")),
            self._chiller(clause),
        )  # fmt: skip

    @cached_property
    def nox_humidity_factor(self) -> str:
        humidity = self._humidity("the NOx correction (corrections.nox_humidity)")
        if self.plan.test.engine.ignition == "compression":
            method, clause, formula = "k_h,D", self.clauses.nox_compression, nox.humidity_factor_compression
        else:
            method, clause, formula = "k_h,G", self.clauses.nox_spark, nox.humidity_factor_spark
        rule, bounds = self.clauses.nox_range, nox.HUMIDITY_RANGE_G_PER_KG
        self.plan.checks.append(
            lambda outcome: [always_within("humidity_range", rule, outcome.values.spread(humidity), *bounds, "g/kg")]
        )
        return self.plan.factor(self.derive("nox_humidity_factor", "", method, clause, formula, humidity))
