"""Moving and recovering plane-wave directions: the paper's direction optimiser."""
