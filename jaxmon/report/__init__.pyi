from ._checks import plot_checks as plot_checks
from ._stabilisation import plot_stabilisation as plot_stabilisation
