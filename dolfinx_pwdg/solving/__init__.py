"""This package runs a solve: it picks the regions and the route, and advises the user."""
