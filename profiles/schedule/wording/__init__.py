"""From a sentence to a step, and from a step back to plain words."""
