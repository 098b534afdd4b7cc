"""Pieces that the methods are built from."""
