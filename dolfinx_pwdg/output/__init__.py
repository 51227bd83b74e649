"""Pictures and files of a field, which arrives here as plain arrays and functions."""
