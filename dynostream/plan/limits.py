"""Limits, and how a result is rounded and judged against one."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_HALF_EVEN, Decimal, InvalidOperation

from dynostream.errors import InputError, suggestion
from dynostream.result import Judgement

Rounding = Callable[[Decimal, Decimal], Decimal]

_UNITS = {"pn": "1/kWh", "nh3": "ppm", "smoke": "1/m"}
_LIMITED = ("nox", "co", "co2", "thc", "nmhc", "ch4", "thc_nox", "pm", *_UNITS)


def unrounded(value: Decimal, limit: Decimal) -> Decimal:
    return value


def one_place_past_limit(value: Decimal, limit: Decimal) -> Decimal:
    """UN R49 Annex 4, paragraph 8: once, by ASTM E 29, which takes a tie to the even digit."""
    return _rounded(value, min(int(limit.as_tuple().exponent), 0) - 1)


def significant(value: Decimal, figures: int) -> Decimal:
    return _rounded(value, value.adjusted() + 1 - figures)


def three_figures(value: Decimal, limit: Decimal) -> Decimal:
    """For particle number."""
    return significant(value, 3)


def _rounded(value: Decimal, exponent: int) -> Decimal:
    return Decimal(int(value.scaleb(-exponent).to_integral_value(ROUND_HALF_EVEN))).scaleb(exponent)


@dataclass(frozen=True)
class Limit:
    """`printed` keeps the decimals that the regulation gives it."""

    name: str
    printed: Decimal
    clause: str
    rounding: Rounding = unrounded
    unit: str = "g/kWh"

    @property
    def value(self) -> float:
        """In the product's own unit: g/kWh where the regulation has mg/kWh."""
        return float(self.printed.scaleb(-self._exponent))

    @property
    def _exponent(self) -> int:
        return 3 if self.unit == "mg/kWh" else 0

    def with_one_more_place(self, result: float) -> float:
        """A result in the product's own unit, with one decimal more than is printed; or three figures of particles."""
        rounding = three_figures if self.name == "pn" else one_place_past_limit
        return float(rounding(Decimal(repr(result)).scaleb(self._exponent), self.printed).scaleb(-self._exponent))

    def judge(self, result: float | None) -> Judgement:
        limit, limit_text = float(self.printed), _written(self.printed)
        if result is None:
            return Judgement(self.name, self.clause, None, limit, self.unit, None, "", limit_text)
        # Thirteen figures leave out the noise of binary arithmetic, which must not break a tie.
        reported = self.rounding(Decimal(f"{result:.13g}").scaleb(self._exponent), self.printed)
        passed, text = reported <= self.printed, _written(reported)
        if self.rounding is unrounded:
            # Four figures, or as many more as it takes to show that a result is over its limit.
            shown = (significant(reported, figures) for figures in range(4, 14))
            text = _written(next(each for each in shown if (each <= self.printed) == passed))
        return Judgement(self.name, self.clause, float(reported), limit, self.unit, passed, text, limit_text)


def _written(number: Decimal) -> str:
    return f"{number:e}".replace("e+", "e") if number.adjusted() > 5 else f"{number:f}"


def limits(clause: str, rounding: Rounding, unit: str = "g/kWh", **printed: str | None) -> list[Limit]:
    """A row of a regulation's table. None is a cell without a limit."""
    return [
        Limit(name, Decimal(text), clause, three_figures if name == "pn" else rounding, _UNITS.get(name, unit))
        for name, text in printed.items()
        if text
    ]


def with_own_limits(standard: list[Limit], own: dict[str, float | str], rounding: Rounding, unit: str) -> list[Limit]:
    """Where the standard and the lab both limit a pollutant, the lab's limit is used, and may only be stricter."""
    labs = _own_limits(own, rounding, unit)
    for limit in labs:
        for printed in standard:
            if printed.name == limit.name and limit.value > printed.value:
                raise InputError(
                    f"limits.own.{limit.name}: {limit.value:g} {limit.unit} is laxer than the standard's "
                    f"{printed.value:g} {limit.unit}. Beside a standard, a limit of your own can only be stricter."
                )
    return [limit for limit in standard if limit.name not in own] + labs


def _own_limits(own: dict[str, float | str], rounding: Rounding, unit: str) -> list[Limit]:
    for name, value in own.items():
        if name not in _LIMITED:
            raise InputError(f"limits.own.{name}: not a pollutant. {suggestion(name, _LIMITED)}")
        try:
            usable = 0 < Decimal(str(value)) < Decimal("1e20")
        except InvalidOperation:
            usable = False
        if not usable:
            raise InputError(f'limits.own.{name}: found {value!r}, expected a positive number such as "0.40".')
    return limits("the lab's own limit", rounding, unit, **{name: str(value) for name, value in own.items()})
