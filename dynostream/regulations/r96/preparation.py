"""How the cell was set up and the engine prepared: Regulation (EU) 2017/654, Annex VI, 6 and 7.3 to 7.8."""

from dynostream.bounds import within
from dynostream.plan import Plan
from dynostream.procedure.bounded import declared, holds, if_given, if_specified, undecided
from dynostream.regulations.r96.clauses import ANNEX_VI as VI


def check_installation(plan: Plan) -> None:
    """These belong to how a cell is built, so each is judged only where it is given."""
    if_given(plan, "shared_barometer_kpa", f"{VI}, 6.1.7(a)", -1, 1)
    if_given(plan, "shared_hygrometer_k", f"{VI}, 6.1.7(b)", -0.5, 0.5)
    if_specified(plan, "after_treatment_distance_mm", f"{VI}, 6.6")
    if_specified(plan, "coolant_k", f"{VI}, 6.7")
    if_specified(plan, "oil_k", f"{VI}, 6.7")
    if_specified(plan, "crankcase_back_pressure_kpa", f"{VI}, 6.10(c)")


def warm_up(plan: Plan, paragraph: str = "7.3.1.1.3") -> None:
    """The text gives its 50 % of speed and torque no tolerance, and no figure for stable, so the lab says yes or no."""
    allowed = "until the temperatures are stable, and not stopped"
    holds(plan, "warmed_up", f"{VI}, {paragraph}", allowed, plan.test.conditions.warmed_up, "conditions.warmed_up")


def before_ramped_cycle(plan: Plan) -> None:
    given = plan.test.conditions
    cycles, clause = given.preconditioning_cycles, f"{VI}, 7.3.1.1.4(a)"
    if given.warmed_up:
        warm_up(plan, "7.3.1.1.4(b)")
    else:
        lacks = "conditions.preconditioning_cycles" + ", or warmed_up" * (given.warmed_up is None)
        check = within("preconditioning_cycles", clause, cycles, lowest=0.5, lacks=lacks)
        plan.note_check(undecided(check, "conditions.warmed_up", given.warmed_up is None))
    if (given.lead_in_ramp_s, given.lead_in_s) != (None, None):  # An engine that is in its first mode needs no ramp.
        declared(plan, "lead_in_ramp_s", f"{VI}, 7.8.2.1", 19, 21)
        declared(plan, "lead_in_s", f"{VI}, 7.8.2.1", 5, 10)
