"""This package warns of what a user probably did not mean, and says what to do instead."""
