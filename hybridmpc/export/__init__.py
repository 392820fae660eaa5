"""A controller or a MIQP as a small C99 library."""

from hybridmpc.export._check import Comparison, PrecisionWarning
from hybridmpc.export._export import Export, export_c
from hybridmpc.export._footprint import Footprint
from hybridmpc.export._target import Reply, Target

__all__ = ["Comparison", "Export", "Footprint", "PrecisionWarning", "Reply", "Target", "export_c"]
