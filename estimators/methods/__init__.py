"""The published methods, one module for each paper, built from the shared parts."""
