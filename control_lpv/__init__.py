"""Exact linear parameter-varying models of nonlinear systems, for python-control."""

from .design.analysis.attraction import region_of_attraction
from .design.analysis.h2norm import h2norm
from .design.analysis.l2gain import l2gain
from .design.analysis.stability import stability
from .design.synthesis.h2syn import h2syn
from .design.synthesis.hinfsyn import hinfsyn, mixsyn
from .design.synthesis.lqe import lqe
from .design.synthesis.lqr import lqr
from .embedding.choice.optimize import optimize_embedding
from .embedding.embed import embed
from .embedding.reduction.reduce import reduce_scheduling
from .embedding.sources import from_equations, to_nlfr
from .errors import (
    EmbeddingError,
    FormatError,
    InfeasibleError,
    LPVError,
    LPVWarning,
    TracingError,
    TrimError,
)
from .export.export_c import export_c
from .files import old_pickles as _old_pickles  # noqa: F401
from .files.io import load, save
from .files.pickles import _restore as _restore
from .functions.blocks.networks import network
from .functions.blocks.tables import table
from .functions.factorization import factorize
from .grids.linearize import linearize_grid
from .grids.lpvgrid import lpvgrid
from .plots.bode import frozen_bode_plot
from .plots.diagram import diagram_plot
from .plots.nonlinearity import nonlinearity_plot
from .plots.poles import frozen_pole_plot
from .plots.scheduling import scheduling_plot
from .simulation.simulate import simulate
from .systems.affine import AffineLPVSystem, lpvss
from .systems.connect.cascades import hammerstein, hammerstein_wiener, wiener, wiener_hammerstein
from .systems.connect.channels import with_state_outputs
from .systems.connect.diagrams import append, augw, feedback, interconnect, parallel, series
from .systems.lfr import LPVLFRSystem, lpvlfr
from .systems.nlfr import NLFRSystem, nlfr

__version__ = "0.2.0"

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
    "TrimError",
    "append",
    "augw",
    "diagram_plot",
    "embed",
    "export_c",
    "factorize",
    "feedback",
    "from_equations",
    "frozen_bode_plot",
    "frozen_pole_plot",
    "h2norm",
    "h2syn",
    "hammerstein",
    "hammerstein_wiener",
    "hinfsyn",
    "interconnect",
    "l2gain",
    "linearize_grid",
    "load",
    "lpvgrid",
    "lpvlfr",
    "lpvss",
    "lqe",
    "lqr",
    "mixsyn",
    "network",
    "nlfr",
    "nonlinearity_plot",
    "optimize_embedding",
    "parallel",
    "reduce_scheduling",
    "region_of_attraction",
    "save",
    "scheduling_plot",
    "series",
    "simulate",
    "stability",
    "table",
    "to_nlfr",
    "wiener",
    "wiener_hammerstein",
    "with_state_outputs",
]
