"""This package describes the cells of a DOLFINx mesh, their tags and their exact curved sides.

A point or a vector of the plane is the complex number ``x + iy``. In the shapes of arrays, S is the
number of sides of a cell, 3 or 4, and side s of cell c has the *flat index* ``c S + s``.
"""
