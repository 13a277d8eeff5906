from . import multivariable as multivariable
from . import scalar as scalar
from . import sequential as sequential
from . import subspace as subspace
