"""The computed field, and what can be asked of it."""
