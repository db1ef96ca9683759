"""Words for how far a clock is from Kafka's, which the producer and the worker both use."""

_UNITS = (("days", 86_400), ("h", 3600), ("min", 60))


def beside_kafkas(ahead_s: float) -> str:
    """As "2 h ahead of Kafka's". Below 0 the clock is behind."""
    unit, unit_s = next(((unit, size) for unit, size in _UNITS if abs(ahead_s) >= 1.5 * size), ("s", 1))
    return f"{round(abs(ahead_s) / unit_s, 1):g} {unit} {'ahead of' if ahead_s > 0 else 'behind'} Kafka's"
