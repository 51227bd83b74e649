"""A warning of materials and walls that amplify, as lossy ones do in the wrong time convention."""

from dolfinx_pwdg.physics.materials import has_gain
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.tools.parallel import warn_once


def warn_of_gain(model: Model) -> None:
    """Warn of each material and each condition that gives power to the field. Collective."""
    convention, loss = ("+iwt", "negative") if model.i.imag > 0 else ("-iwt", "positive")
    complaints = [
        f"The wavenumber {k:g} with density {rho:g} means gain (a lossy medium has a {loss} "
        "Im κ and Im ρ)"
        for k, rho in model.materials()
        if has_gain(k, rho, model.i)
    ] + [condition.gain for condition in model.conditions if condition.gain]
    for complaint in complaints:
        warn_once(
            f'{complaint} under convention="{convention}". If that is not meant, change the sign '
            "or the convention."
        )
