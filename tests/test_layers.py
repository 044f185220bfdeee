"""Imports run one way, and only what is promised is public."""

import ast
from pathlib import Path

import pytest

import sigacy as sg

LAYERS = [
    *["_versions", "_limits", "_checks", "_atomic", "_tables", "_spec", "_kernels", "_execution", "_inference"],
    *["_simulation", "_results", "_api", "_files", "_figures", "plot", "_report", "_cli", "__main__", "__init__"],
]
PACKAGE = Path(sg.__file__).parent


@pytest.mark.parametrize("layer", sorted({path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}))
def test_a_layer_imports_only_those_before_it(layer):
    allowed = LAYERS[: LAYERS.index(layer.removesuffix(".py")) + 1]
    for path in (PACKAGE / layer).rglob("*.py") if (PACKAGE / layer).is_dir() else [PACKAGE / layer]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = [node.module] if isinstance(node, ast.ImportFrom) else []
                for name in (".".join([*module, alias.name]).split(".") for alias in node.names):
                    assert name[0] != "sigacy" or (len(name) > 1 and name[1] in allowed), f"{path} imports {name}"


def test_every_public_name_is_listed_and_documented():
    assert [name for name in vars(sg) if not name.startswith("_") and name not in sg.__all__] == []
    assert all(getattr(sg, name).__doc__ for name in dir(sg))
    with pytest.raises(AttributeError):
        sg.powr  # noqa: B018
