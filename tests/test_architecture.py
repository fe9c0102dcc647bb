"""Imports run one way."""

import ast

import pytest

from tests.support import ROOT

MAY_IMPORT = {
    "engines": set(),
    "market": {"pandas"},
    "formulations": {"market", "engines", "pyomo", "pandas"},
    "plugins": {"engines", "pyomo"},
    "studies": {"market", "formulations", "plugins", "engines", "pyomo", "pandas"},
    "cli": {"market", "formulations", "plugins", "studies", "pyomo", "pandas"},
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for name in node.names:
                whole = f"{getattr(node, 'module', '')}.{name.name}".strip(".")
                yield whole.removeprefix("pyomo_buyin.").split(".")[0]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_from_those_below_it(layer):
    found = {
        name for path in (ROOT / "pyomo_buyin" / layer).rglob("*.py") for name in imported_by(path)
    }
    assert layer in found
    assert found & {*MAY_IMPORT, "pyomo", "pandas"} <= MAY_IMPORT[layer] | {layer}
