"""The lambda-shift factor of a natural gas (Annex 4, A.5.5.1; 04 series, Annex 8, 4.1)."""

from dynostream.arrays import Floats

__all__ = ["atoms_per_molecule", "lambda_shift"]


def atoms_per_molecule(atoms_pct: Floats, diluent_pct: Floats) -> Floats:
    """n or m: `atoms_pct` is the sum of each hydrocarbon's vol % times its atoms of carbon, or of hydrogen."""
    return atoms_pct / 100 / (1 - diluent_pct / 100)


def lambda_shift(carbon_atoms: Floats, hydrogen_atoms: Floats, inert_pct: Floats, oxygen_pct: Floats) -> Floats:
    """S_lambda: the oxygen that methane needs, over what the same volume of this gas needs."""
    return 2 / ((1 - inert_pct / 100) * (carbon_atoms + hydrogen_atoms / 4) - oxygen_pct / 100)
