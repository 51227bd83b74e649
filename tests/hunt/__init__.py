"""Seeded problems with exact answers, to hunt for a ``solve(tol)`` that misses ``tol``.

A family draws a `case.Case` of size about 1, with points as complex numbers and the time
dependence ``exp(−iωt)``. A `frame.Frame` then moves, turns and scales it, and picks the convention.
The answers share no code with the library. Run ``python -m hunt --help`` in ``tests``; `trial`
tells which seed takes which family.
"""
