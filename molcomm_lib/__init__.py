"""Information rates of molecular communication, in bits.

A medium says when a molecule arrives, a channel turns that into counts, and rates and detectors
work on channels. Figures live apart, in `molcomm_lib.figures`.
"""

from ._blahut import blahut_arimoto
from ._bounds import lower_bound_1, lower_bound_2, upper_bound
from ._capacity import capacity, capacity_cost_curve
from ._channel import Channel, best_delay
from ._design import Link, design_link
from ._detection import decision_regions, detect, error_probability
from ._fitting import Fit, fit_arrivals, fit_breakthrough
from ._iid import iid_rate
from ._information import mutual_information
from ._isi import isi_capacity
from ._measurements import read_measurements
from ._media import AbsorbingSphere, DriftDiffusion
from ._per_cost import capacity_per_cost, jimbo_kunisawa
from ._per_time import capacity_per_time, optimal_slot
from ._result import ConvergenceWarning, Rate
from ._simulate import simulate
from ._sweep import Sweep, sweep

__all__ = [
    "AbsorbingSphere",
    "Channel",
    "ConvergenceWarning",
    "DriftDiffusion",
    "Fit",
    "Link",
    "Rate",
    "Sweep",
    "best_delay",
    "blahut_arimoto",
    "capacity",
    "capacity_cost_curve",
    "capacity_per_cost",
    "capacity_per_time",
    "decision_regions",
    "design_link",
    "detect",
    "error_probability",
    "fit_arrivals",
    "fit_breakthrough",
    "iid_rate",
    "isi_capacity",
    "jimbo_kunisawa",
    "lower_bound_1",
    "lower_bound_2",
    "mutual_information",
    "optimal_slot",
    "read_measurements",
    "simulate",
    "sweep",
    "upper_bound",
]
