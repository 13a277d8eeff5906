"""Instrumental tests on the modes of a vector signal (Basseville, Benveniste, Moustakides and Rougée, 1987)."""

from jaxmon.methods._chi_square import ChiSquare
from jaxmon.methods._instruments import Autoregression, Instrumental
from jaxmon.methods.multivariable._statistic import ar_from_modes, identify, instrumental
from jaxmon.methods.multivariable._study import study_statistic
from jaxmon.methods.multivariable._tests import global_test, sensitivity_test

__all__ = [
    "Autoregression",
    "ChiSquare",
    "Instrumental",
    "ar_from_modes",
    "global_test",
    "identify",
    "instrumental",
    "sensitivity_test",
    "study_statistic",
]
