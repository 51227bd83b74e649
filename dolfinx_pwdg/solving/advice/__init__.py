"""Noticing what a user probably did not mean, and saying what to do instead."""
