"""One module per regulation. Each turns a test file into a plan."""

from collections.abc import Callable, Mapping

from dynostream.cycles.modal import ModalCycle
from dynostream.cycles.reference import Reference
from dynostream.errors import InputError, located, suggestion
from dynostream.plan import Plan
from dynostream.plan.provisions import Provision
from dynostream.regulations import r49, r96, r101, small_engines
from dynostream.testfile import TestFile

# How each begins its plan, with the cycle fitted to the engine, and how it completes it.
_REGULATIONS: Mapping[str, tuple[Callable[[TestFile], Plan], Callable[[Plan], None]]] = {
    "r49-04": (r49.begin, r49.complete),
    "r49-05": (r49.begin, r49.complete),
    "r49-07": (r49.begin, r49.complete),
    "r96": (r96.begin, r96.complete),
    "2002-88": (small_engines.begin, small_engines.complete),
    "r101": (r101.begin, r101.complete),
}
_CYCLES = {**r49.CYCLES, "r96": r96.CYCLES, "2002-88": tuple(small_engines.CYCLES)}


def regulation_of(cycle: str, preferred: str) -> str:
    """The preferred regulation if it has the cycle, else the newest that does. An unknown one stays, to be refused."""
    if preferred and preferred not in _REGULATIONS:
        return preferred
    for name in (preferred, "r49-07", "r49-05", "r96", "2002-88"):
        if cycle in _CYCLES.get(name, ()):
            return name
    known = dict.fromkeys(name for cycles in _CYCLES.values() for name in cycles)
    raise InputError(f"{cycle!r} is not a known cycle. {suggestion(cycle, known)}")


def _begin(test: TestFile) -> Plan:
    name = test.test.regulation
    if name not in _REGULATIONS:
        raise InputError(f"test.regulation: {name!r} is not supported. {suggestion('', _REGULATIONS)}")
    return _REGULATIONS[name][0](test)


def fitted_cycle(test: TestFile) -> Reference | ModalCycle | None:
    """Needs the test file's engine, and none of its channels."""
    plan = _begin(test)
    return plan.reference or plan.modal


def plan_test(test: TestFile) -> Plan:
    """Raises InputError where the test file lacks what its regulation needs, or has what it cannot use."""
    plan = _begin(test)
    _REGULATIONS[test.test.regulation][1](plan)
    _refuse_unused(plan)
    return plan


def _refuse_unused(plan: Plan) -> None:
    """A table that changed nothing would leave its author believing that it had."""
    test, steps = plan.test, plan.calculation.steps
    dilute, tables = test.test.sampling == "dilute", test.tables()
    for key, used, needs in (
        ("bags", dilute, "sampling = 'dilute'"),
        ("dilution", dilute, "sampling = 'dilute'"),
        ("modes", plan.modal, "a modal cycle"),
        ("smoke", "smoke" in plan.final, "the cycle 'elr'"),
        ("particulates", "smoke" not in plan.final, "a cycle other than 'elr'"),
    ):
        if tables.get(key) and not used:
            raise InputError(f"{key}: this table needs {needs}.")
    for key, provision in (
        ("particulates", Provision.PARTICULATES), ("particle_number", Provision.PARTICLE_NUMBER),
        ("regeneration", Provision.REGENERATION), ("deterioration", Provision.DETERIORATION),
        ("fuel_ratios", Provision.FUEL_RATIO), ("cold_start", Provision.COLD_START),
    ):  # fmt: skip
        if key in tables:
            with located(key):
                plan.clause(provision)
    if test.methods.calculation == "molar":
        plan.clause(Provision.BALANCE)
    if test.methods.g3_weights == "90/10" and test.test.regulation != "2002-88":
        raise InputError("methods.g3_weights belongs to 2002-88.")
    if test.limits.category and test.test.regulation != "r96":
        raise InputError("limits.category belongs to r96. Name the limits in limits.standard.")
    timed = test.test.start_s is not None or test.test.duration_s or test.modes or test.sources
    if test.test.row_per_mode and (timed or not plan.modal):
        raise InputError("test.row_per_mode needs a modal cycle and one data file, and takes no times.")
    if test.test.averaging_s and not (plan.modal and plan.modal.averaging_s == test.test.averaging_s):
        raise InputError("test.averaging_s: only the discrete cycles of r96 leave the averaging time open.")
    if test.test.distance_km and "distance_km" not in steps:
        raise InputError("test.distance_km is for a chassis test, under r101.")
    if test.methods.nmhc and "nmhc" not in plan.amounts and not dilute:
        wanted = "ch4" if test.methods.nmhc == "chromatograph" else "thc_cutter"
        raise InputError(f"channels: methods.nmhc = {test.methods.nmhc!r} needs thc and {wanted}.")
    if dilute and (test.methods.u != "table" or test.methods.exhaust_flow or test.methods.dry_to_wet):
        raise InputError("methods: u, exhaust_flow and dry_to_wet choose among methods for sampling = 'raw'.")
