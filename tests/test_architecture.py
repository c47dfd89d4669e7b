"""The rules of docs/design.md."""

import ast
import inspect
import re
from dataclasses import fields

from support import ROOT

import seston
from seston.ensembles.planning.options import FLAGS, Options
from seston.stochastic.methods import METHODS

PACKAGE = ROOT / "seston"
FLOORS = {
    "errors": -1,
    "version": -1,
    "memo": -1,
    "arrays": -1,
    "keywords": -2,
    "messages": -2,
    "model": 0,
    "stochastic": 1,
    "io": 1,
    "ensembles": 2,
}
FLOORS |= {"analysis": 3, "reporting": 3, "plot": 4, "cli": 5}
MODULES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")}


def imported(tree):
    """Every name that is imported anywhere in a module, in full."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "A relative import would slip past these tests."
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_run_only_down_the_floors():
    crossings = set()
    for path, tree in MODULES.items():
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if own in ("__init__", "__main__"):
            continue
        for name in imported(tree):
            # The package itself gives the public functions, which only the command line may call.
            other = name.partition(".")[2].partition(".")[0] or "plot"
            if name.partition(".")[0] == "seston" and other != own:
                crossings.add((own, other, len(path.relative_to(PACKAGE).parts)))
    assert {depth for *_, depth in crossings} == {1, 2, 3}
    assert [(upper, lower) for upper, lower, _ in crossings if FLOORS[upper] <= FLOORS[lower]] == []


def test_only_a_method_itself_knows_what_its_name_means():
    def names_a_method(node):
        return any(isinstance(part, ast.Constant) and part.value in METHODS for part in ast.walk(node))

    def asks_for_the_name(node):
        return re.search(r"\bmethod(\.name)?$", ast.unparse(node))

    comparisons = [
        f"{path.relative_to(ROOT)}: {ast.unparse(node)}"
        for path, tree in MODULES.items()
        for node in ast.walk(tree)
        if path.name != "distributions.py"  # There, "normal" is a distribution.
        if isinstance(node, ast.Compare | ast.MatchValue)
        and (names_a_method(node) or (isinstance(node, ast.Compare) and asks_for_the_name(node.left)))
    ]
    # The `method` of `discover` is a kind of regression.
    assert comparisons == ["seston/analysis/discover/command.py: method not in list(regressions)"]


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(seston, name).__doc__ for name in seston.__all__)


def test_no_module_hides_behind_a_public_name():
    from seston.plot import fan

    modules = {path.stem for path in PACKAGE.iterdir()}
    assert modules & {*seston.__all__} == {"plot"} and fan is seston.plot.fan and inspect.isfunction(seston.report)


def test_the_keywords_of_run_are_its_flags():
    keywords = {name: given.default for name, given in inspect.signature(seston.run).parameters.items()}
    del keywords["model"]
    assert keywords == {field.name: field.default for field in fields(Options)}
    assert keywords.keys() == {*FLAGS, "client", "progress"}
