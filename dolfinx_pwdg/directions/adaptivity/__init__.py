"""This package holds the paper's adaptive loop: SOLVE, ESTIMATE, MARK, TEST, ACT."""
