"""Users' own estimators, each in a process of its own, where it cannot harm a run."""
