"""Closed forms, and the published test suites of SBML."""

import pytest
from semantic import worst_miss
from support import outside, slow
from validation import CLOSED_FORMS, coverage, suite_case

QUICK = (1, 2, 3, 4, 6, 7, 8, 10, 12, 13, 15, 16, 18, 19, 20, 21, 23, 24, 26, 27, 28, 30, 32, 33, 34, 36, 38)
CASES = [number if number in QUICK else slow(number) for number in range(1, 40)]


@pytest.mark.parametrize("checks", [slow(checks) if checks is coverage else checks for checks in CLOSED_FORMS])
def test_a_closed_form_is_met(checks):
    results = list(checks())
    assert results
    assert [check for check in results if not check.passed] == []


@pytest.mark.parametrize("number", CASES)
def test_a_case_of_the_stochastic_test_suite_is_met(number):
    case = suite_case(outside(f"data/dsmts/{number:05}"))
    assert case.passed, case


@pytest.mark.parametrize("part", [0, *map(slow, range(1, 8))])
def test_deterministic_cases_of_the_sbml_test_suite_are_met(part):
    misses = {case.name: worst_miss(case) for case in sorted(outside("data/sbml-semantic").glob("0*"))[part::8]}
    assert misses
    assert {name: miss for name, miss in misses.items() if miss > 1} == {}
