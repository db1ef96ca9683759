"""Fuels: what they are made of."""

import re
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Self

from dynostream.errors import InputError, suggestion
from dynostream.testfile.tables import TestFile

_CARBON, _HYDROGEN, _OXYGEN, _NITROGEN, _SULPHUR = 12.011, 1.00794, 15.9994, 14.0067, 32.065  # g/mol


@dataclass(frozen=True)
class Composition:
    """Shares by mass."""

    carbon_pct: float
    hydrogen_pct: float
    oxygen_pct: float = 0.0
    nitrogen_pct: float = 0.0
    sulphur_pct: float = 0.0

    @classmethod
    def of_formula(cls, hydrogen_per_carbon: float, oxygen_per_carbon: float = 0.0) -> Self:
        masses = _CARBON, hydrogen_per_carbon * _HYDROGEN, oxygen_per_carbon * _OXYGEN
        return cls(*(100 * mass / sum(masses) for mass in masses))

    def atoms_per_carbon(self) -> dict[str, float]:
        carbon = self.carbon_pct / _CARBON
        return {
            "hydrogen": self.hydrogen_pct / _HYDROGEN / carbon,
            "oxygen": self.oxygen_pct / _OXYGEN / carbon,
            "nitrogen": self.nitrogen_pct / _NITROGEN / carbon,
            "sulphur": self.sulphur_pct / _SULPHUR / carbon,
        }


# UN R49 07 series, Annex 4, paragraph 8; the pure gases by their formulas.
REFERENCE_FUELS = {
    "diesel": Composition.of_formula(1.86, 0.006),
    "petrol": Composition.of_formula(1.93, 0.032),
    "ed95": Composition.of_formula(2.92, 0.46),
    "e85": Composition.of_formula(2.74, 0.385),
    "lpg": Composition.of_formula(2.525),
    "propane": Composition.of_formula(8 / 3),
    "butane": Composition.of_formula(10 / 4),
    "natural-gas": Composition.of_formula(4),
    "hydrogen": Composition(0.0, 100.0),
}
GASEOUS = ("natural-gas", "lpg", "propane", "butane")
_DILUENTS = {"N2": (0, 0, 0, 2), "CO2": (1, 0, 2, 0), "O2": (0, 0, 2, 0), "He": (0, 0, 0, 0), "Ar": (0, 0, 0, 0)}
_OTHER_NAMES = {"ethanol": "ed95", "b7": "diesel", "e10": "petrol"} | dict.fromkeys(
    ("cng", "lng", "biomethane"), "natural-gas"
)


def fuel_name(test: TestFile) -> str:
    """The key of the test's fuel in the tables."""
    written = test.fuel.name.casefold()
    if written == "ethanol" and test.engine.ignition == "spark":
        raise InputError(
            "fuel.name: 'ethanol' stands for ED95, a fuel of compression-ignition engines. "
            "For a spark-ignition engine write 'e85' or 'ed95': their HC factors differ by 7 %."
        )
    name = _OTHER_NAMES.get(written, written)
    if name not in REFERENCE_FUELS:
        known = [*REFERENCE_FUELS, *_OTHER_NAMES]
        raise InputError(f"fuel.name: {test.fuel.name!r} is not known. {suggestion(written, known)}")
    return name


def composition(test: TestFile, usual: Composition) -> Composition:
    """The shares that the test file gives, completed from `usual`.

    The first of carbon, hydrogen and oxygen that is not given takes up the remainder.
    """
    keys = ("carbon_pct", "hydrogen_pct", "oxygen_pct", "nitrogen_pct", "sulphur_pct")
    given: dict[str, float] = {key: value for key in keys if (value := getattr(test.fuel, key)) is not None}
    ways = [bool(given), test.fuel.hydrogen_per_carbon is not None, bool(test.fuel.gas_pct)]
    if sum(ways) > 1 or (test.fuel.oxygen_per_carbon is not None and not ways[1]):
        raise InputError("fuel: give shares by mass, or hydrogen_per_carbon (with oxygen_per_carbon), or gas_pct.")
    if test.fuel.gas_pct:
        return _of_gas(test.fuel.gas_pct)
    if test.fuel.hydrogen_per_carbon is not None:
        if not usual.carbon_pct:
            raise InputError("fuel.hydrogen_per_carbon: hydrogen has no carbon. Remove this key.")
        oxygen = test.fuel.oxygen_per_carbon
        usual_oxygen = usual.atoms_per_carbon()["oxygen"]
        return Composition.of_formula(test.fuel.hydrogen_per_carbon, usual_oxygen if oxygen is None else oxygen)
    if not given:
        return usual
    shares = dict(zip(keys, astuple(usual), strict=True)) | given
    remainder = next((key for key in keys[:3] if key not in given and shares[key] > 0), None)
    if remainder:
        shares[remainder] = max(0.0, shares[remainder] + 100 - sum(shares.values()))
    fuel = Composition(**shares)
    if abs(sum(shares.values()) - 100) > 1:
        raise InputError(f"fuel: the shares add up to {sum(shares.values()):.4g} %, not 100 %. Give them all.")
    # Real fuels of one name stay well inside this; a molar ratio or a fraction in place of % does not.
    if not 0.6 <= fuel.hydrogen_pct / usual.hydrogen_pct <= 1.4 or fuel.carbon_pct < usual.carbon_pct / 2:
        raise InputError(
            f"fuel: {fuel.hydrogen_pct:.4g} % hydrogen and {fuel.carbon_pct:.4g} % carbon is not "
            f"{test.fuel.name}, which has about {usual.hydrogen_pct:.1f} % and {usual.carbon_pct:.1f} %. "
            "Give the shares in % by mass."
        )
    return fuel


def is_analysed(test: TestFile) -> bool:
    """Whether the test file says what its fuel is made of."""
    fuel = test.fuel
    return bool(fuel.hydrogen_pct or fuel.carbon_pct or fuel.hydrogen_per_carbon or fuel.gas_pct)


def atoms(molecule: str) -> tuple[int, int, int, int]:
    """Carbon, hydrogen, oxygen and nitrogen in a component of a gas, such as C2H6 or N2."""
    if molecule in _DILUENTS:
        return _DILUENTS[molecule]
    if match := re.fullmatch(r"C(\d?)H(\d{1,2})", molecule):
        return int(match[1] or 1), int(match[2]), 0, 0
    raise InputError(f"fuel.gas_pct.{molecule}: expected a hydrocarbon such as C2H6, or {', '.join(_DILUENTS)}.")


def _of_gas(volume_pct: Mapping[str, float]) -> Composition:
    counts = [[share * count for count in atoms(molecule)] for molecule, share in volume_pct.items()]
    if abs(sum(volume_pct.values()) - 100) > 1 or sum(row[1] for row in counts) < 100:
        raise InputError(
            f"fuel.gas_pct: the shares must add up to 100 %, and be mostly fuel; found {dict(volume_pct)}."
        )
    weights = _CARBON, _HYDROGEN, _OXYGEN, _NITROGEN
    masses = [sum(column) * weight for column, weight in zip(zip(*counts, strict=True), weights, strict=True)]
    return Composition(*(100 * mass / sum(masses) for mass in masses))
