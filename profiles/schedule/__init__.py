"""The schedule file, and the steps and blocks that it is made of."""
