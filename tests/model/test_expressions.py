import math

import numpy as np
import pytest
from support import model_of

import seston
from seston.model.expressions.parser import parse
from seston.model.expressions.trees import evaluate

VALUES = {"a": 2.5, "b": -3.0, "c": 0.0}
PYTHON = {**vars(math), "round": round, "clip": lambda x, low, high: min(max(x, low), high), "sign": np.sign}
FORMS = [
    *("a + b * 2 - 1 / a", "-a ** 2", "2 ** -a", "a ** 3 + b ** -2 + a ** 0.5", "2 ** 3 ** 2", "b // a", "b % a"),
    *("a > b", "b < c < a", "a < b < 9", "a == 2.5 != b", "a and b", "c or b", "c and b", "not c", "not a or b < c"),
    *("a if c else b", "1 if a >= b and c <= 0 else 2", "(a > 1) + (b > 1) * 5", "1_000.5e-2 + .5", "+a - -b", "pi"),
    *("min(a, b, c)", "max(a, b)", "abs(b)", "floor(a)", "ceil(a)", "round(a)", "sign(b)", "clip(b, c, a)"),
    *(f"{name}(a)" for name in ("sqrt", "exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos", "tan")),
    *(f"{name}(1 / b)" for name in ("asin", "acos", "atan", "sinh", "cosh", "tanh")),
    *("atan2(a, b)", "pow(a, b)", "True + False"),
]


def random_form(random, depth):
    if depth == 0:
        return str(random.choice(["a", "b", "c", "2", "0.5", "1"]))
    shapes = ["{} + {}", "({}) * {}", "{} - ({})", "({} < {})", "({} and {})", "({} or {})", "(not {})", "-({})"]
    shape = random.choice([*shapes, "({} if {} else {})", "min({}, {})", "abs({})", "({}) / (9 + ({}) ** 2)"])
    return shape.format(*(random_form(random, random.integers(depth)) for _ in range(3)))


def test_expressions_mean_what_they_do_in_python_both_as_constants_and_in_the_kernel():
    random = np.random.default_rng(1)
    forms = [*FORMS, *(random_form(random, 5) for _ in range(40))]
    expected = [float(eval(form, PYTHON, VALUES)) for form in forms]
    np.testing.assert_allclose([evaluate(parse(form, "").tree, VALUES) for form in forms], expected, rtol=1e-15)

    pools = "".join(f"{name} = {{ initial = {value}, signed = true }}\n" for name, value in VALUES.items())
    lets = "".join(f'v{n} = {{ value = "{form}", save = true }}\n' for n, form in enumerate(forms))
    result = seston.run(model_of(f"[pools]\n{pools}[let]\n{lets}", duration=1), method="euler")
    np.testing.assert_allclose([result[f"v{n}"][0, 0] for n in range(len(forms))], expected, rtol=1e-15)


@pytest.mark.parametrize(("text", "value"), [("2 * a ^ 2", 12.5), ("-2 ^ 2", -4), ("2 ^ 3 ^ 2", 512), ("ln(1)", 0)])
def test_a_caret_is_a_power_with_its_precedence(text, value):
    assert evaluate(parse(text, "").tree, VALUES) == value


def test_any_word_can_be_a_name():
    model = model_of("""
        [parameters]
        lambda = 2
        np = 3
        e = 5
        "μ" = 7
        exp = 0.5
        [pools]
        block = 0
        [processes]
        import = { rate = "lambda * np * e * μ * exp(exp - 0.5)", change = { block = 1 } }
    """)
    assert seston.run(model, method="euler").block[0, -1] == 2100


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os')", "is not allowed"),
        ("a.real", "is not allowed"),
        ("a[0]", "only arithmetic"),
        ("a = 1", "Write == to compare"),
        ("a & b", "Write 'and'"),
        ("open(a)", "there is no function 'open'"),
        ("expp(a)", "Did you mean 'exp'"),
        ("exp(a, b)", "exp takes 1 argument, not 2"),
        ("min(a)", "two or more"),
        ("max(*a)", "only arithmetic|two or more"),
        ("(a, b)", "only arithmetic"),
        ("2 a", "write \\* for every product"),
        ("2(a)", "only arithmetic"),
        ("(a", "Check its brackets"),
        ("", "not a complete expression"),
        ("1e999", "too large"),
        pytest.param("(" * 5000 + "a" + ")" * 5000, "limit of 200", id="brackets"),
        pytest.param("-" * 50_000 + "a", "limit of 200", id="signs"),
        pytest.param("a" + " + a" * 50_000, "limit of 100000 characters", id="long"),
    ],
)
def test_anything_else_is_refused_with_its_place(text, cause):
    with pytest.raises(seston.InputError, match=f"^here: .*({cause})"):
        parse(text, "here")


def test_a_tower_of_powers_overflows_at_once():
    with pytest.raises(seston.InputError, match="comes to inf"):
        model_of('[pools]\nx = "9 ^ 9 ^ 9 ^ 9"')
