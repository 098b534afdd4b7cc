"""What each kind of step does, when it ends, and the position in a schedule."""
