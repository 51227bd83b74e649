"""Part B on a cylindrical wave at κ = 8, with one direction a cell and with four."""

import problems
import report

report.heading("Variable projection on 8 triangles")
u, exact = problems.part_b(1)
report.agree("one wave: J", u.residual, 4.5604e-1)
report.agree("one wave: error", u.error(exact), 3.5462e-1)
report.picture(u, "variable_projection_1", mesh=True, directions=True)

# J has several local minima here, and the paper's is not the least.
u, exact = problems.part_b(4)
report.at_most("four waves: J", u.residual, 2.542e-2, 2.5410e-2)
report.beside("four waves: error", u.error(exact), 6.9700e-2)
report.picture(u, "variable_projection_4", mesh=True, directions=True)
report.finish()
