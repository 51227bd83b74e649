"""This package holds the weak forms of Lagrange elements and of users, which DOLFINx assembles."""
