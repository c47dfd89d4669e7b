"""Every public function that takes the keywords of a run refuses an unknown one, whatever else is wrong."""

import inspect

import pytest
from support import BIRTH_DEATH, model_file, write

import seston

# Values for the arguments that have no default.
REQUIRED = {"data": "data.csv", "outcome": "x_extinction", "risk": 0.1, "horizon": 1, "since": 1, "leads": 1}
REQUIRED |= {"fit": {"birth": (0, 1)}, "response": "final(x)", "factors": "birth"}


def takes_options(name):
    """Looks at the code, since `run` shows a signature with its keywords spelt out."""
    function = getattr(seston, name)
    return inspect.isfunction(function) and inspect.unwrap(function).__code__.co_flags & inspect.CO_VARKEYWORDS


FUNCTIONS = [name for name in seston.__all__ if takes_options(name)]


def test_the_functions_are_found():
    assert {"run", "check", "compare", "discover", "fit", "infer", "limit", "rare"} <= set(FUNCTIONS)


@pytest.mark.parametrize("step", [1, None], ids=["with a step", "without a step"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_an_unknown_keyword_is_refused(name, step):
    function = getattr(seston, name)
    write("data.csv", "day,x\n0,10\n1,11\n2,9")
    values = REQUIRED | {"model": model_file(BIRTH_DEATH, step=step)}
    arguments = {
        keyword: values[keyword]
        for keyword, parameter in inspect.signature(function).parameters.items()
        if parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD
    }
    if name == "run":  # Its signature lists every keyword, so it answers as Python would.
        refusal = pytest.raises(TypeError, match="unexpected keyword argument 'sead'")
    else:
        refusal = pytest.raises(seston.InputError, match=r"^There is no option 'sead' here\. ")
    with refusal:
        function(**arguments, sead=1)


def test_a_model_without_a_step_is_told_the_keywords_that_it_needs():
    findings = seston.check(model_file(BIRTH_DEATH, step=None))
    assert findings["warnings"] == ["The model sets no step or no duration: a run needs `step` and `duration`."]
