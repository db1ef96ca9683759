"""The check file: what was read during each check of an instrument."""

import datetime
from collections.abc import Iterable, Iterator

from dynostream.errors import InputError, located
from dynostream.instruments import analysers, calibrations, interferences, particles, sampling
from dynostream.instruments.made import Clock, Made
from dynostream.schema import Id, Table


class Instruments(Table, frozen=True):
    """Checks of one cell. `test_date` and `test_time` are the start of the test that they are held against.

    `regulation` judges them where there is no test. In a test, the test's own does.
    """

    cell: Id | None = None
    test_date: datetime.date | None = None
    linearity: tuple[calibrations.Linearity, ...] = ()
    calibration_curve: tuple[calibrations.CalibrationCurve, ...] = ()
    converter: tuple[interferences.Converter, ...] = ()
    co2_quench: tuple[interferences.Co2Quench, ...] = ()
    water_quench: tuple[interferences.WaterQuench, ...] = ()
    co_interference: tuple[interferences.CoInterference, ...] = ()
    fid_response: tuple[interferences.FidResponse, ...] = ()
    cutter: tuple[interferences.Cutter, ...] = ()
    leak: tuple[sampling.Leak, ...] = ()
    lambda_sensor: tuple[calibrations.LambdaSensor, ...] = ()
    accuracy: tuple[calibrations.Accuracy, ...] = ()
    analyser: tuple[analysers.Analyser, ...] = ()
    response_time: tuple[analysers.ResponseTime, ...] = ()
    interference: tuple[interferences.Interference, ...] = ()
    oxygen_interference: tuple[interferences.OxygenInterference, ...] = ()
    span_check: tuple[calibrations.SpanCheck, ...] = ()
    span_gas: tuple[sampling.SpanGas, ...] = ()
    pure_gas: tuple[sampling.PureGas, ...] = ()
    dryer: tuple[sampling.Dryer, ...] = ()
    cvs_calibration: tuple[sampling.CvsCalibration, ...] = ()
    carbon_flow: tuple[sampling.CarbonFlow, ...] = ()
    balance: tuple[particles.Balance, ...] = ()
    particle_counter: tuple[particles.ParticleCounter, ...] = ()
    particle_remover: tuple[particles.ParticleRemover, ...] = ()
    particle_zero: tuple[particles.ParticleZero, ...] = ()
    particle_system: tuple[particles.ParticleSystem, ...] = ()
    opacimeter: tuple[calibrations.Opacimeter, ...] = ()
    test_time: Clock | None = None
    regulation: str | None = None

    def each(self) -> Iterator[tuple[str, int, Made]]:
        """The kind, the place among those of its kind from 1, and the check."""
        for kind in KINDS:
            for number, made in enumerate(getattr(self, kind), 1):
                yield kind, number, made

    def validate(self) -> None:
        """Raises InputError for readings that give no value."""
        for kind, number, made in self.each():
            with located(f"{kind}[{number}]"):
                if not 1970 <= made.date.year < 2200:
                    raise InputError(f"the date {made.date} is not plausible.")
                made.validate()


KINDS = Instruments.__struct_fields__[2:-2]


def in_force(
    all_made: Iterable[Instruments], day: datetime.date | None, time: datetime.time | None = None
) -> Instruments:
    """Of each instrument's checks of one kind, the latest up to `day` and `time`.

    Within a day, that is the last one given, unless both have a time.
    """
    latest: dict[tuple[object, ...], tuple[str, Made]] = {}
    for kind, _, made in sorted((each for some in all_made for each in some.each()), key=lambda each: each[2].date):
        if day and (made.date > day or _is_later(made, day, time)):
            continue
        instrument, gas = (kind, made.instrument, getattr(made, "system", None)), getattr(made, "gas", None)
        if gas:  # It also follows the checks from before the analyser's gas was named.
            latest.pop((*instrument, None), None)
        known = latest.get((*instrument, gas))
        if not (known and _is_later(known[1], made.date, made.time)):
            latest[*instrument, gas] = kind, made
    by_kind = {kind: tuple(made for of, made in latest.values() if of == kind) for kind in KINDS}
    return Instruments(test_date=day, test_time=time, **by_kind)  # type: ignore[arg-type]


def _is_later(made: Made, day: datetime.date, time: datetime.time | None) -> bool:
    return made.date == day and made.time is not None and time is not None and made.time > time
