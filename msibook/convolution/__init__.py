"""Bayesian fold change by process convolution, and the steps it is made of."""

# Equation numbers in this package are those of book/reference/engine.md.

from .._core.grid import rescale_grid
from .._core.patches import label_rois
from ._answer import Answer as Answer  # documented as msibook.workflow.Answer
from ._fit import FeatureFit
from ._geometry import Support, Variogram, choose_support, variogram
from ._power import power
from ._result import FoldChange
from ._scan import fold_change, load_fold_change
from ._simulate import simulate_study, spike_in
from ._spatial.sites import kernel_matrix, support_sites

__all__ = [
    "FeatureFit",
    "FoldChange",
    "Support",
    "Variogram",
    "choose_support",
    "fold_change",
    "kernel_matrix",
    "label_rois",
    "load_fold_change",
    "power",
    "rescale_grid",
    "simulate_study",
    "spike_in",
    "support_sites",
    "variogram",
]
