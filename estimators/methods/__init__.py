"""The published methods, in modules named after their papers, built from the shared parts."""
