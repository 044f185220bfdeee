"""Imports run one way, and only what is promised is public."""

import ast
import graphlib
import inspect
import re
from collections import Counter
from dataclasses import dataclass
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sigacy as sg

LAYERS = [
    *[
        "_versions",
        "_limits",
        "_checks",
        "_words",
        "_cautions",
        "_atomic",
        "_tables",
        "_kernels",
        "_spec",
        "_execution",
    ],
    *["_trials", "_scores", "_observed", "_outcomes", "_covariance", "_inference", "_planning", "_analysis"],
    *["_results", "_api", "_files", "_figures", "plot", "_report", "_cli", "__main__", "__init__"],
]
PACKAGE = Path(sg.__file__).parent


def layers_imported(source, package):
    """The layers that a module of this package imports, in any of the ways that Python allows."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    return {[*name.split("."), "__init__"][1] for name in names if name.split(".")[0] == "sigacy"}


def written_docstring(value):
    """From the source, since a dataclass without a docstring makes up a ``__doc__``."""
    tree = ast.parse(inspect.getsource(value))
    return ast.get_docstring(tree if inspect.ismodule(value) else tree.body[0])


@pytest.mark.parametrize("layer", sorted({path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}))
def test_a_layer_imports_only_those_before_it(layer):
    allowed = set(LAYERS[: LAYERS.index(layer.removesuffix(".py")) + 1])
    for path in (PACKAGE / layer).rglob("*.py") if (PACKAGE / layer).is_dir() else [PACKAGE / layer]:
        package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
        assert layers_imported(path.read_text(encoding="utf-8"), package) <= allowed, path


@pytest.mark.parametrize(
    ("source", "layers"),
    [
        ("import numpy, sigacy._api.power", {"_api"}),
        ("import sigacy", {"__init__"}),
        ("from sigacy import _api, _checks", {"_api", "_checks"}),
        ("from . import design", {"_spec"}),
        ("from .. import _api", {"_api"}),
        ("def late():\n    from .._api.power import power", {"_api"}),
    ],
)
def test_every_form_of_import_is_seen(source, layers):
    assert layers_imported(source, "sigacy._spec") == layers


def test_every_public_name_is_listed():
    assert [name for name in vars(sg) if not name.startswith("_") and name not in sg.__all__] == []
    with pytest.raises(AttributeError):
        sg.powr  # noqa: B018


@pytest.mark.parametrize("name", [name for name in sg.__all__ if name != "__version__"])
def test_every_public_name_is_documented(name):
    assert written_docstring(getattr(sg, name))


def test_the_book_lists_every_public_name():
    page = (Path(__file__).parents[1] / "book" / "api.md").read_text(encoding="utf-8")
    listed = {line.partition(":: ")[2].removeprefix("sigacy.") for line in page.splitlines()}
    assert set(sg.__all__) <= listed


@dataclass
class Undocumented:
    n: int


def test_a_docstring_that_a_dataclass_made_up_does_not_count():
    assert Undocumented.__doc__
    assert written_docstring(Undocumented) is None


def test_the_version_is_a_release_number():
    assert re.fullmatch(r"\d+\.\d+\.\d+((a|b|rc|\.dev)\d+)?", sg.__version__)


def modules():
    """The syntax tree of each, by its name."""
    return {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
            path.read_text(encoding="utf-8")
        )
        for path in PACKAGE.rglob("*.py")
    }


def test_no_modules_import_each_other_in_a_circle():
    """Imports that serve only the type checker count too."""
    trees, imported = modules(), {}
    for name, tree in trees.items():
        statements = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        pairs = [(node.module, f"{node.module}.{alias.name}") for node in statements for alias in node.names]
        found = {inner if inner in trees else outer for outer, inner in pairs}
        imported[name] = (found & trees.keys()) - {name}
    assert "sigacy._outcomes.base" in imported["sigacy._outcomes.binary"]
    graphlib.TopologicalSorter(imported).prepare()  # which raises at a cycle, and names it


def test_no_two_classes_share_a_name():
    names = Counter(node.name for tree in modules().values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
