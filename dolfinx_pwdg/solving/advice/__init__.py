"""Warnings about what a user probably did not mean, with advice on what to do instead."""
