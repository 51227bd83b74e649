"""The method of fundamental solutions, with lightning clustering at corners."""
