"""Meeting a tolerance with plane waves on graded cells, where large elements do not pay."""
