"""This package evaluates the residual of subdomains at collocation and validation points."""
