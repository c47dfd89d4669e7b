import pytest
from support import outside, slow
from validation import CLOSED_FORMS, coverage, suite_case

CASES = (1, 2, 3, 4, 6, 7, 8, 10, 12, 13, 15, 16, 18, 19, 20, 21, 23, 24, 26, 27, 28, 30, 32, 33, 34, 36, 38)


@pytest.mark.parametrize("checks", [slow(checks) if checks is coverage else checks for checks in CLOSED_FORMS])
def test_a_closed_form_is_met(checks):
    found = list(checks())
    assert found and [check for check in found if not check.passed] == []


@pytest.mark.parametrize("number", CASES)
def test_a_case_of_the_stochastic_test_suite_is_met(number):
    case = suite_case(outside(f"data/dsmts/{number:05}"))
    assert case.passed, case
