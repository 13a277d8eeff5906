"""Sequential detection of abrupt changes in an ARMA signal (Doncarli, 1983), as pure `init` and `step`."""

from jaxmon.methods.sequential._detector import Info, Settings, State, init, run, step
from jaxmon.methods.sequential._rules import CalibratedRule, RatioRule

__all__ = ["CalibratedRule", "Info", "RatioRule", "Settings", "State", "init", "run", "step"]
