"""The atmospheric factor f_a, which tells whether the cell's air suits a test (6.1; R96 Annex 4, 6.1)."""

from dynostream.arrays import Floats

__all__ = ["factor_compression", "factor_spark", "factor_turbocharged"]


def factor_compression(dry_pressure_kpa: Floats, intake_k: Floats) -> Floats:
    """For compression ignition, naturally aspirated or mechanically supercharged."""
    return (99 / dry_pressure_kpa) * (intake_k / 298) ** 0.7


def factor_turbocharged(dry_pressure_kpa: Floats, intake_k: Floats) -> Floats:
    """For compression ignition with a turbocharger."""
    return (99 / dry_pressure_kpa) ** 0.7 * (intake_k / 298) ** 1.5


def factor_spark(dry_pressure_kpa: Floats, intake_k: Floats) -> Floats:
    return (99 / dry_pressure_kpa) ** 1.2 * (intake_k / 298) ** 0.6
