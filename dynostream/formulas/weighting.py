"""Results that combine several runs or modes."""

from dynostream.arrays import Floats

__all__ = ["cold_and_hot", "regeneration_mean"]


def cold_and_hot(cold_share: Floats, cold: Floats, hot: Floats, cold_kwh: Floats, hot_kwh: Floats) -> Floats:
    """Weighted mass over weighted work (eq. 70, with a share of 0.14; R96 A.5-62, with 0.1)."""
    return (cold_share * cold + (1 - cold_share) * hot) / (cold_share * cold_kwh + (1 - cold_share) * hot_kwh)


def regeneration_mean(tests_without: Floats, without: Floats, tests_with: Floats, during: Floats) -> Floats:
    """e_w: the emission over a whole period of regeneration (eq. 5)."""
    return (tests_without * without + tests_with * during) / (tests_without + tests_with)


def at_speed(speed: Floats, low_speed: Floats, high_speed: Floats, at_low: Floats, at_high: Floats) -> Floats:
    """E_RS, E_TU, M_RS or M_TU of a NOx control point. UN R49 04 series, Annex 4, Appendix 1, 4.6.2."""
    return at_low + (at_high - at_low) * (speed - low_speed) / (high_speed - low_speed)


def at_torque(torque: Floats, low_torque: Floats, high_torque: Floats, at_low: Floats, at_high: Floats) -> Floats:
    """E_Z, from the four values of `at_speed`."""
    return at_speed(torque, low_torque, high_torque, at_low, at_high)
