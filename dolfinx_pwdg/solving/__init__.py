"""One solve in a given space, and the history of a run of them."""
