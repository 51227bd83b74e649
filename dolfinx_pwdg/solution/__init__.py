"""What every solver returns."""
