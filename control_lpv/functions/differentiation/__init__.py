"""Derivatives and slopes (divided differences), by the chain rule or from values alone."""
