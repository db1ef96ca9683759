"""How the cell is built. That does not change from test to test, so each fact is judged only where it is given."""

from dynostream.bounds import within
from dynostream.plan import Plan
from dynostream.procedure.bounded import holds, if_given, undecided
from dynostream.procedure.dilution import is_partial_flow
from dynostream.result import Check
from dynostream.testfile.channels import GASES


def pipe_length(plan: Plan, name: str, clause: str, length_mm: float, least_mm: float, diameters: float) -> Check:
    """The longer of a length and a number of the exhaust pipe's diameters."""
    diameter_mm = plan.test.conditions.exhaust_pipe_mm
    value = length_mm if diameter_mm or length_mm < least_mm else None
    least = max(least_mm, diameters * (diameter_mm or 0))
    return within(name, clause, value, lowest=least, unit="mm", lacks="conditions.exhaust_pipe_mm")


def raw_probe(plan: Plan, clause: str, where_possible: bool = False) -> None:
    """Of raw gases, or of a partial flow. With `where_possible`, the exhaust system may excuse a shorter distance."""
    length_mm = plan.test.conditions.probe_to_outlet_mm
    if length_mm is not None and (plan.test.test.sampling == "raw" or is_partial_flow(plan)):
        check = pipe_length(plan, "probe_to_outlet", clause, length_mm, 500, 3)
        plan.note_check(undecided(check, "a probe further upstream, if the exhaust system allows it", where_possible))


def after_treatment_pipe(plan: Plan, clause: str) -> None:
    if_given(plan, "after_treatment_pipe_diameters", clause, lowest=4)


def command_rate(plan: Plan, clause: str) -> None:
    if_given(plan, "command_rate_hz", clause, lowest=5)


def dryer_kind(plan: Plan, clause: str) -> None:
    chemical = plan.test.conditions.chemical_dryer
    readings = [plan.test.channels.get(gas) or plan.test.bags.sample.get(gas) for gas in GASES]
    if chemical is not None and any(each and each.basis == "dry" for each in readings):
        holds(plan, "chemical_dryer", clause, "not used", not chemical)


def filter_material(plan: Plan, clause: str) -> None:
    if material := plan.test.conditions.filter_material:
        holds(plan, "filter_material", clause, "PTFE, as a membrane or on glass fibre", material != "other")


def counter_signal(plan: Plan, clause: str) -> None:
    """The signal by which a partial flow's controller makes up for what the particle counter draws."""
    if plan.has("pn") and is_partial_flow(plan):
        if_given(plan, "counter_signal_error_pct", clause, -0.1, 0.1)
        if_given(plan, "counter_signal_rate_hz", clause, lowest=1)


def equivalent_system(plan: Plan, clause: str, departure: str) -> None:
    """A system that the text does not provide for needs the technical service's approval."""
    approved, lacks = plan.test.conditions.equivalent_system_approved, "conditions.equivalent_system_approved"
    holds(plan, "equivalent_system", clause, f"{departure} only if approved as equivalent", approved, lacks)
