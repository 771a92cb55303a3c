"""An SQP method for `scipy.optimize.minimize` that stays fast on degenerate constraints."""

from ._analysis.covariance import covariance
from ._analysis.diagnose import diagnose
from ._analysis.plot import plot
from ._analysis.sensitivity import sensitivity
from ._kernels.config import show_config
from ._scipy.check import check_derivatives
from ._scipy.method import critsqp
from ._scipy.replacement.context import replace_slsqp
from ._scipy.root import root
from ._sqp.status import Status

__all__ = [
    "Status",
    "check_derivatives",
    "covariance",
    "critsqp",
    "diagnose",
    "plot",
    "replace_slsqp",
    "root",
    "sensitivity",
    "show_config",
]
