"""The commands of ``python -m dolfinx_pwdg``."""
