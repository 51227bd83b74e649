"""Meeting a tolerance with poles on large elements."""
