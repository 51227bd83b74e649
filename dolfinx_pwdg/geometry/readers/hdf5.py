"""Arrays from an HDF5 file, through the HDF5 library that DOLFINx is linked to.

h5py brings a second HDF5 that clashes with it, and DOLFINx's own reader can abort on a bad file.
"""

import ctypes
import functools
import os
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import dolfinx.cpp

from dolfinx_pwdg.arrays import Array

_DEFAULT = ctypes.c_int64(0)  # H5P_DEFAULT, H5S_ALL and H5E_DEFAULT


@functools.cache
def _library() -> ctypes.CDLL:
    library = ctypes.CDLL(dolfinx.cpp.__file__)  # Looking up a symbol searches its dependencies.
    for name in ("H5Fopen", "H5Dopen2", "H5Dget_space"):
        getattr(library, name).restype = ctypes.c_int64
    return library


def read_dataset(path: Path, name: str) -> Array:
    """The dataset ``name`` as floating-point numbers, which hold any index exactly."""
    if not path.is_file():
        raise FileNotFoundError(f"{path}, which holds the data of the XDMF file, does not exist.")
    h5 = _library()

    def checked(status: int) -> int:
        if status < 0:
            raise ValueError(
                f"its data {name} cannot be read from {path}, which is damaged, still open for "
                "writing, or belongs to another mesh. Write the mesh again."
            )
        return status

    with ExitStack() as cleanup:

        def opened(identifier: int, close: str) -> ctypes.c_int64:
            handle = ctypes.c_int64(checked(identifier))
            cleanup.callback(getattr(h5, close), handle)
            return handle

        printer, printer_data = ctypes.c_void_p(), ctypes.c_void_p()
        h5.H5Eget_auto2(_DEFAULT, ctypes.byref(printer), ctypes.byref(printer_data))
        cleanup.callback(h5.H5Eset_auto2, _DEFAULT, printer, printer_data)
        h5.H5Eset_auto2(_DEFAULT, None, None)

        file = opened(h5.H5Fopen(os.fsencode(path), 0, _DEFAULT), "H5Fclose")
        dataset = opened(h5.H5Dopen2(file, name.encode(), _DEFAULT), "H5Dclose")
        space = opened(h5.H5Dget_space(dataset), "H5Sclose")
        shape = (ctypes.c_uint64 * checked(h5.H5Sget_simple_extent_ndims(space)))()
        checked(h5.H5Sget_simple_extent_dims(space, shape, None))
        values = np.empty(tuple(shape))
        double = ctypes.c_int64.in_dll(h5, "H5T_NATIVE_DOUBLE_g")
        target = values.ctypes.data_as(ctypes.c_void_p)
        checked(h5.H5Dread(dataset, double, _DEFAULT, _DEFAULT, _DEFAULT, target))
        return values
