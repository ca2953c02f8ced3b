"""The lens model, geometry, and making, reading and importing calibrations."""
