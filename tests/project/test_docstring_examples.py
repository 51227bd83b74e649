"""The examples in the docstrings run, and print what they show."""

import ast
import doctest
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg import precision

PACKAGE = Path(pw.__file__).parent


def docstrings_with_examples(node):
    """Those in a definition, in order, with their lines."""
    strings = [
        (child.lineno, child.value.value)
        for child in ast.walk(node)
        if isinstance(child, ast.Expr) and isinstance(child.value, ast.Constant)
    ]
    return sorted((line, text) for line, text in strings if ">>>" in str(text))


def documented_names():
    """From the source, since a constant does not keep its docstring at run time."""
    for file in sorted(PACKAGE.rglob("*.py")):
        for previous, node in pairwise([None, *ast.parse(file.read_text("utf-8")).body]):
            if docstrings := docstrings_with_examples(node):
                name = getattr(node, "name", file.stem)
                if isinstance(node, ast.Expr) and isinstance(previous, ast.Assign | ast.AnnAssign):
                    name = ast.unparse(previous).split()[0].rstrip(":")
                yield name, file, docstrings


EXAMPLES = list(documented_names())


@pytest.mark.parametrize(("name", "file", "docstrings"), EXAMPLES, ids=[e[0] for e in EXAMPLES])
def test_examples(name, file, docstrings, tmp_path, monkeypatch):
    (tmp_path / "meshes").symlink_to(Path(__file__).parents[2] / "meshes")
    monkeypatch.chdir(tmp_path)
    # The examples of a class's methods go on from that of the class.
    namespace = {"np": np, "pw": pw}
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    for line, text in docstrings:
        test = doctest.DocTestParser().get_doctest(text, namespace, name, str(file), line - 1)
        report = []
        failed, attempted = runner.run(test, out=report.append, clear_globs=False)
        assert attempted and not failed, "".join(report)
        namespace = test.globs


def test_every_public_name_has_an_example():
    public = {*pw.__all__, *precision.__all__}
    assert not public - {name for name, _, _ in EXAMPLES}
