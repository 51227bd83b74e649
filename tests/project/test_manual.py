"""Every snippet of the manual runs, and what it points to exists."""

import re

import pytest

import dolfinx_pwdg as pw

from meshing import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name
)
def test_the_snippets_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    (tmp_path / "meshes").symlink_to(ROOT / "meshes")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    for snippet in snippets(page):
        exec(compile(snippet, page.name, "exec"), names)


def test_the_api_page_lists_the_public_names():
    listed = re.findall(r"^::: dolfinx_pwdg\.(\w+)$", (ROOT / "docs/api.md").read_text(), re.M)
    assert sorted(listed) == sorted(pw.__all__)


def test_the_method_page_names_functions_that_exist():
    places = re.findall(
        r"`(\w+/\w+\.py)`: ((?:`[\w.]+`(?:, )?)+)", (ROOT / "docs/method.md").read_text()
    )
    assert len(places) > 20
    for file, names in places:
        defined = re.findall(r"(?:def|class) (\w+)", (ROOT / "dolfinx_pwdg" / file).read_text())
        assert set(re.findall(r"\w+", names)) <= set(defined), file
