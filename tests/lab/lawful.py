"""A fully documented, lawful test of every cycle, and of every other set-up that has checks of its own.

A name is the regulation, the cycle, and what sets the test apart. Each passes and is complete, except that a cold run
awaits its hot run.
"""

from collections import defaultdict
from functools import cache

from tests.lab import lawful_others, lawful_r49
from tests.lab.lawful_gaps import with_gaps

LAWFUL = lawful_r49.CASES | lawful_others.CASES


def lawful(name):
    return LAWFUL[name]()


@cache
def result_of(name):
    return lawful(name).result()


def names_in(result):
    found = {each.name for each in (*result.checks, *result.limits)}
    return found | {f"instrument.{made.kind}.{value.name}" for made in result.instruments for value in made.values}


@cache
def every_name():
    """By regulation, each check and limit that a result can hold.

    A hot run also repeats as `cold_start.NAME` whatever its cold run left open. Those are not listed.
    """
    found = defaultdict(set)
    for result in (*map(result_of, LAWFUL), *(case.result() for case in with_gaps(lawful))):
        found[result.test.regulation] |= names_in(result)
    return dict(found)
