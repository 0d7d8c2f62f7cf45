"""Interconnection that keeps the structure of NLFR and LPV systems."""
