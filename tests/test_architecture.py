"""The rules of docs/design.md."""

import ast
import inspect
import re
from collections import Counter
from dataclasses import fields
from graphlib import CycleError, TopologicalSorter
from itertools import accumulate

import pytest
from support import ROOT

import seston
from seston.ensembles.planning.options import FLAGS, Options
from seston.stochastic.methods import METHODS

PACKAGE = ROOT / "seston"
FLOORS = {"messages": -2, "errors": -1, "version": -1, "memo": -1, "arrays": -1, "model": 0, "stochastic": 1, "io": 1}
FLOORS |= {"ensembles": 2, "analysis": 3, "reporting": 3, "plot": 4, "cli": 5}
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


def import_graph(modules):
    """Gives the files that each file imports anywhere: for types, inside functions, and as the packages above them."""
    by_name = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path for path in modules
    }
    graph = {}
    for name, path in by_name.items():
        graph[name] = set()
        for target in imported(modules[path]):
            prefixes = accumulate(target.split("."), "{}.{}".format)
            *packages, module = [prefix for prefix in prefixes if prefix in by_name] or [None]
            # A file's own packages have begun to be imported before it is.
            graph[name] |= {package for package in packages if not f"{name}.".startswith(f"{package}.")}
            graph[name] |= {module} - {None, name}
    return graph


def test_no_files_import_each_other_in_a_circle():
    graph = import_graph(MODULES)
    assert "seston.model.definition" in graph["seston.stochastic.simulation"]
    TopologicalSorter(graph).prepare()


@pytest.mark.parametrize(
    "line",
    [
        "if TYPE_CHECKING:\n    from seston.stochastic.particles import Particles",
        "def later():\n    import seston.stochastic.particles",
        "from seston.stochastic import particles",
    ],
)
def test_a_circle_is_found_however_it_is_written(line):
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(MODULES | {PACKAGE / "stochastic/simulation.py": ast.parse(line)})).prepare()


def below_the_command_line():
    return {path: tree for path, tree in MODULES.items() if path.relative_to(PACKAGE).parts[0] != "cli"}


def test_only_the_command_line_spells_flags():
    spelled = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path, tree in below_the_command_line().items()
        if path.name != "messages.py"  # Its docstrings show both wordings.
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and re.search(r"(?<![\w-])(--[a-z]|-o\b)", str(node.value))
    ]
    assert spelled == []


def test_every_option_that_a_message_refers_to_exists():
    functions = [getattr(seston, name) for name in seston.__all__]
    keywords = {name for each in filter(inspect.isfunction, functions) for name in inspect.signature(each).parameters}
    calls = [node for tree in MODULES.values() for node in ast.walk(tree) if isinstance(node, ast.Call) and node.args]
    named = [(ast.unparse(call.func), call.args[0].value) for call in calls if isinstance(call.args[0], ast.Constant)]
    options = {name for function, name in named if function == "option"}
    assert "overwrite" in options and options - keywords == set()
    assert {name for function, name in named if function == "command"} - set(seston.__all__) == set()


def test_warnings_take_one_road():
    givers = [path.name for path, tree in MODULES.items() if "warnings.warn(" in ast.unparse(tree)]
    assert givers == ["errors.py"]


def test_no_two_classes_share_a_name():
    names = Counter(node.name for tree in MODULES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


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
