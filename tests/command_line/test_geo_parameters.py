"""``--set`` gives the value that gmsh then uses, or is refused."""

import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw
from dolfinx_pwdg.command_line.geo_parameters import edited_copy, with_values


@pytest.mark.parametrize(
    "start",
    [
        "w = 1;",
        "// w = 3;\r\nww = 2; w =\r\n ww / 2; /* w = 4; */",
        'DefineConstant[ h = {2, Name "w = 3;"}, w = {1, Min 0, Name "Width"} ];',
        'w = DefineNumber[1, Name "Width"];',
        "If (!Exists(w))\n  w = 1;\nEndIf",
        "\ufeffw = 1; If (w == 1) Abort; EndIf",
    ],
)
def test_gmsh_uses_the_value(start, tmp_path):
    (tmp_path / "box.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, w, 1};\n'
    )
    (tmp_path / "main.geo").write_text(f'{start}\nInclude "box.geo";\n', "utf-8")
    with edited_copy(tmp_path / "main.geo", {"w": 2.5}) as copy:
        assert pw.read_mesh(copy, MPI.COMM_SELF).mesh.geometry.x[:, 0].max() == pytest.approx(2.5)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    "text",
    [b"h = 1; // w = 1;", b"w = 1; w = 2;", b"DefineConstant[w = 1]; w = 2;", b"Mesh.w = 1;"],
)
def test_a_value_that_would_be_lost_is_refused(text):
    with pytest.raises(ValueError, match="Cannot set w"):
        with_values(text, {"w": 2.0})
