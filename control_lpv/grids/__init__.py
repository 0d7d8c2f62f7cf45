"""LPV models from tables of LTI systems, given or found by trimming a plant."""
