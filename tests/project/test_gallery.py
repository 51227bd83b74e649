"""Every demo has its page, and the wire is solved alike in all three ways."""

import re
import runpy

import pytest

import dolfinx

from meshing import ROOT

GALLERY = ROOT / "docs/gallery"
PAGES = sorted(set(GALLERY.glob("*.md")) - {GALLERY / "index.md"})


def found(pattern, pages):
    return {name for page in pages for name in re.findall(pattern, page.read_text("utf-8"))}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_is_listed_and_has_a_picture_and_a_script(page):
    assert f"({page.name})" in (GALLERY / "index.md").read_text("utf-8")
    assert f"gallery/{page.name}" in (ROOT / "mkdocs.yml").read_text("utf-8")
    pictures, included = found(r"\]\((images/.*?)\)", [page]), found(r'--8<-- "(.*?)"', [page])
    assert pictures and all((GALLERY / name).stat().st_size < 150_000 for name in pictures)
    assert included and all((ROOT / name).is_file() for name in included)


def test_every_demo_and_every_picture_is_on_a_page():
    demos = {f"demos/{script.name}" for script in (ROOT / "demos").glob("*.py")}
    assert demos <= found(r'--8<-- "(.*?)"', PAGES)
    pictures = {file.name for file in (GALLERY / "images").iterdir()}
    assert pictures == found(r"images/(\w+\.\w+)", [*PAGES, GALLERY / "index.md"]) - {
        "PICTURE.webp"
    }


@pytest.mark.parametrize(("script", "error"), [("with_pwdg", 1e-7), ("with_dolfinx", 2e-4)])
def test_the_wire_agrees_with_the_series(script, error, shared_tmp, monkeypatch):
    if script == "with_dolfinx" and dolfinx.__version__.startswith("0.9."):
        pytest.skip("it is written for DOLFINx 0.10 and newer")
    monkeypatch.chdir(shared_tmp)
    series, ours = (runpy.run_path(str(ROOT / f"demos/wire/{s}.py")) for s in ("series", script))
    assert ours["scattering"] == pytest.approx(series["scattering"], rel=error)
    assert ours["scattering"] + ours["absorption"] == pytest.approx(series["extinction"], rel=error)
