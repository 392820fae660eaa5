"""A controller, an estimator or a MIQP as a small C99 library: the solver's core, and its data.

`_export` is the public function and its result. To write the library:

- `_problem`: the MIQP to export, with the meaning of its parameters and outputs.
- `_estimator`: an estimator's window as such a MIQP, and the layer of C that keeps it.
- `_names`: the header's macro for each signal.
- `_deadline`: from a budget of instructions to the core's limit on its work.
- `_core_data`: the core's sources as one file, and the presolved MIQP as its constant arrays.
- `_shortlist_data`: a shortlist's tree and assignments as such arrays.
- `_c_syntax`: names, numbers and comments as C, and the rendering of ``templates/``.
- `_folder`: writes the files, and never replaces one that a user changed.

To measure and test it:

- `_toolchain`: finds and runs the compilers, and reports the memory on a Cortex-M4.
- `_target`: runs the library, on this computer or on an emulated board.
- `_check`: compares its answers with those of Python's own solve, at the θ of `_samples`.
"""

from hybridmpc.export._check import Comparison, PrecisionWarning
from hybridmpc.export._export import Export, export_c
from hybridmpc.export._target import Reply, Target
from hybridmpc.export._toolchain import Footprint

__all__ = ["Comparison", "Export", "Footprint", "PrecisionWarning", "Reply", "Target", "export_c"]
