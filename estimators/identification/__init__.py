"""From a cell's test data to its model."""
