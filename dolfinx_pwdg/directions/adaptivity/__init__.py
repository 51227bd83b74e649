"""The paper's adaptive loop: SOLVE, ESTIMATE, MARK, TEST, ACT."""
