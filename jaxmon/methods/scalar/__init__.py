"""Tests on the poles of one signal with an unknown, varying MA part (Basseville, Benveniste, Moustakides, 1984)."""

from jaxmon.methods._chi_square import ChiSquare
from jaxmon.methods._instruments import Autoregression, Instrumental
from jaxmon.methods.scalar._poles import ar_from_poles
from jaxmon.methods.scalar._statistic import identify, instrumental
from jaxmon.methods.scalar._study import study_statistic
from jaxmon.methods.scalar._tests import decoupling_test, global_test, sensitivity_test

__all__ = [
    "Autoregression",
    "ChiSquare",
    "Instrumental",
    "ar_from_poles",
    "decoupling_test",
    "global_test",
    "identify",
    "instrumental",
    "sensitivity_test",
    "study_statistic",
]
