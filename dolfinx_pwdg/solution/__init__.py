"""This package holds `Solution`, which every solver returns, and its history."""
