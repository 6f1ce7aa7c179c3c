"""Pure functions on arrays: message passing, samplers, fitting and calibration."""
