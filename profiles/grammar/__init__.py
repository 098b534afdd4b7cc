"""The wording of a step: its words, its grammar, and the clauses that they give."""
