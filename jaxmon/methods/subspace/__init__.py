"""Subspace-based detection and isolation (Basseville, Abdelghani and Benveniste, 1997)."""

from jaxmon.methods._chi_square import ChiSquare
from jaxmon.methods.subspace._covariance import block_covariance, lagged_covariance, stationary_covariance
from jaxmon.methods.subspace._design import Design, design, residual
from jaxmon.methods.subspace._identify import Identified, identify, refine
from jaxmon.methods.subspace._jacobians import jacobian, kernel_jacobian
from jaxmon.methods.subspace._study import study_statistic
from jaxmon.methods.subspace._tests import Accuracy, Reference, accuracy, global_test, sensitivity_test

__all__ = [
    "Accuracy",
    "ChiSquare",
    "Design",
    "Identified",
    "Reference",
    "accuracy",
    "block_covariance",
    "design",
    "global_test",
    "identify",
    "jacobian",
    "kernel_jacobian",
    "lagged_covariance",
    "refine",
    "residual",
    "sensitivity_test",
    "stationary_covariance",
    "study_statistic",
]
