"""This package moves, recovers and adapts the directions of plane waves, as in the paper."""
