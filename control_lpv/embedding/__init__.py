"""From a nonlinear plant to an exact LPV model."""
