"""Exact linear parameter-varying models of nonlinear systems, for python-control."""

from .embedding.embed import embed
from .errors import EmbeddingError, FormatError, InfeasibleError, LPVError, LPVWarning, TracingError
from .files.io import load, save
from .functions.factorization import factorize
from .functions.networks import network
from .functions.tables import table
from .simulation.simulate import simulate
from .systems.affine import AffineLPVSystem, lpvss
from .systems.lfr import LPVLFRSystem, lpvlfr
from .systems.nlfr import NLFRSystem, nlfr

__all__ = [
    "AffineLPVSystem",
    "EmbeddingError",
    "FormatError",
    "InfeasibleError",
    "LPVError",
    "LPVLFRSystem",
    "LPVWarning",
    "NLFRSystem",
    "TracingError",
    "embed",
    "factorize",
    "load",
    "lpvlfr",
    "lpvss",
    "network",
    "nlfr",
    "save",
    "simulate",
    "table",
]
