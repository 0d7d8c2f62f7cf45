"""Exact linear parameter-varying models of nonlinear systems, for python-control."""
