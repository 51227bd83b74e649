"""DOLFINx's own reader of gmsh meshes, with the name and the result that it has since 0.10."""

import re
from types import SimpleNamespace

from dolfinx_pwdg.tools.compat import dolfinx_series

if dolfinx_series() >= (0, 10):
    from dolfinx.io.gmsh import model_to_mesh, read_from_msh
else:
    from dolfinx.io import gmshio

    def model_to_mesh(*args, **options):
        return SimpleNamespace(mesh=gmshio.model_to_mesh(*args, **options)[0])

    def read_from_msh(path, *args, **options):
        mesh, cells, facets = gmshio.read_from_msh(str(path), *args, **options)
        named = re.findall(r'^(\d) (\d+) "(.*)"$', path.read_text(), re.M)
        groups = {name: (int(dim), int(number)) for dim, number, name in named}
        return SimpleNamespace(
            mesh=mesh, cell_tags=cells, facet_tags=facets, physical_groups=groups
        )
