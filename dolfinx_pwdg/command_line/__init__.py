"""This package implements the commands of ``python -m dolfinx_pwdg``."""
