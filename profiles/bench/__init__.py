"""The bench file, its sections, and command maps."""
