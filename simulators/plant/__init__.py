"""The physical world under the simulated instruments: cells, leads, air and sensors."""
