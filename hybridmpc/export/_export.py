"""The public `export_c`, and its result."""

from __future__ import annotations

import warnings
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

from numpy.typing import ArrayLike

from hybridmpc._alignment import align
from hybridmpc._arrays import as_matrix
from hybridmpc._checks import flag, one_of, positive, scalar, whole_number
from hybridmpc._entries import Entries
from hybridmpc._storage import PathLike, as_path
from hybridmpc.certification import (
    WHY_NOT_COVERED,
    Certificate,
    certified_set,
    sample_certified_set,
)
from hybridmpc.estimation import Estimator
from hybridmpc.export._c_syntax import MAX_LIMIT, Numbers, check_name, render
from hybridmpc.export._check import (
    TOLERANCE,
    Comparison,
    PrecisionWarning,
    ReferenceSolver,
    compare,
    selftest_cases,
)
from hybridmpc.export._core_data import CoreData, amalgamation, auto_data, plain_data, with_prefix
from hybridmpc.export._deadline import deadline_of, needs_no_relaxations
from hybridmpc.export._estimator import ExportedWindow, WindowReference
from hybridmpc.export._folder import write_files
from hybridmpc.export._problem import exported_problem
from hybridmpc.export._target import Target
from hybridmpc.export._toolchain import Footprint, footprint, host_compiler
from hybridmpc.mpc import MPC, compiled_controller, embedded_problem
from hybridmpc.shortlists import Shortlist, learnt_for
from hybridmpc.solver import MIQP

_FIRST_CHECK_SAMPLES = 50


class Export:
    """What `export_c` wrote, and ways to measure and run it.

    Attributes
    ----------
    name : str
    folder : pathlib.Path
    files : tuple of pathlib.Path
    reserve : int or None
        With `max_instructions`, how many of them a solve holds back. No budget can be less.
    """

    def __init__(
        self,
        _folder: Path,
        _files: tuple[Path, ...],
        _context: dict[str, Any],
        _reference: ReferenceSolver,
        _certificate: Certificate | None,
    ) -> None:
        self.name: str = _context["name"]
        self.folder, self.files = _folder, _files
        self.reserve: int | None = _context["deadline"] and _context["deadline"].reserve
        self._context, self._reference, self._certificate = _context, _reference, _certificate
        self._source = (_folder / f"{self.name}.c").resolve()

    def footprint(self, *, optimization: Literal["-O2", "-Os", "-O3"] = "-O2") -> Footprint:
        """Return the flash, RAM and stack on a Cortex-M4. It needs ``arm-none-eabi-gcc``."""
        one_of(optimization, "optimization", ("-O2", "-Os", "-O3"))
        memory = "estimator" if self._context["window"] else "workspace"
        return footprint(self._source, f"{self.name}_{memory}", optimization)

    def on_host(self, *, estimator: Export | None = None) -> Target:
        """Compile the export for this computer, and start it. See `on_board`."""
        return self._start(estimator, board=False)

    def on_board(self, *, estimator: Export | None = None) -> Target:
        """Compile the export for a Cortex-M4, and start it under ``qemu-system-arm``.

        The export of an `estimator` is linked into the same program, which then serves as both.
        """
        return self._start(estimator, board=True)

    def check(
        self, thetas: int | ArrayLike = 200, *, tolerance: float | None = None, seed: int = 0
    ) -> Comparison:
        """Compile the export on this computer, and compare it with Python's own solve.

        A disagreement gives a `PrecisionWarning`.

        Parameters
        ----------
        thetas : int or array_like of shape (count, p)
            The θ, or how many to draw: from its certified set if it has one. Otherwise they come
            from its shortlist's box, the declared one or ±1, and for a controller also from closed
            loops and switching boundaries. Those of an estimator are windows of noisy runs of its
            model.
        tolerance : float, optional
            On each output, relative to its size. Near zero it is relative to one, or to the
            output's largest bound if that is less. By default 1e-3 in single precision, and 1e-6
            in double.
        seed : int
        """
        context, reference = self._context, self._reference
        points: Any
        if isinstance(thetas, Integral):
            certified = self._certificate and partial(sample_certified_set, self._certificate)
            draw = certified or partial(reference.samples, box=context["shortlist"])
            points = draw(whole_number(thetas, "thetas", 1, 10**7), scalar(seed))
        else:
            names = Entries(context["problem"].theta_names, "entries of θ")
            (points,) = align({"thetas": (thetas, "kp")}, p=names)
            points = as_matrix(points, "thetas", None, names.size)
        allowed = context["tolerance"] if tolerance is None else positive(tolerance, "tolerance")
        with self.on_host() as target:
            budgeted = context["node_limit"] < MAX_LIMIT
            result = compare(target, reference, points, allowed, budgeted=budgeted)
        if (
            isinstance(thetas, Integral)
            and (context["mpc"] or context["window"])
            and not result.feasible
            and not result.failures
        ):
            warnings.warn(
                f"The check of {self.name!r} compared no moves, as Python found none at any of its "
                "samples. Call Export.check with θ from your own closed loops.",
                PrecisionWarning,
                stacklevel=2,
            )
        if result.failures:
            theta, fault = result.failures[0]
            warnings.warn(
                f"The export {self.name!r} disagrees with the Python solver at "
                f"{len(result.failures)} of {result.samples} samples. "
                f"{_advice(fault, context)}At theta = {theta.tolist()}, {fault}",
                PrecisionWarning,
                stacklevel=2,
            )
        return result

    def _start(self, other: Export | None, *, board: bool) -> Target:
        context = self._context
        if other is None:
            return Target([self._source], context, context if context["window"] else None, board)
        if not (isinstance(other, Export) and other._context["window"]) or context["window"]:
            raise ValueError("estimator must be the export of an Estimator, to join a controller's")
        if other.name.upper() == self.name.upper():
            raise ValueError(f"both exports are called {self.name!r}; one program needs two names")
        return Target([self._source, other._source], context, other._context, board)

    def __repr__(self) -> str:
        return f"Export(name={self.name!r}, folder={str(self.folder)!r})"


def export_c(
    mpc_or_miqp: MPC | Estimator | MIQP,
    folder: PathLike,
    *,
    name: str,
    precision: Literal["single", "double"] = "double",
    search: Literal["auto", "plain"] | None = None,
    node_limit: int | None = None,
    iteration_limit: int | None = None,
    max_instructions: int | None = None,
    shortlist: Shortlist | None = None,
    certificate: Certificate | None = None,
    plan: bool = False,
    warm_start: bool = False,
    snapshot_bytes: int = 0,
    arrival: Any = None,
    check: bool = True,
) -> Export:
    """Write a controller, an estimator or a MIQP as a C99 library: the solver, with constant data.

    ``NAME.h`` and ``NAME.c`` are the whole library. It allocates nothing and has no mutable global.
    Subfolders hold a CMake project, an example and a self-test. The same input gives the same
    bytes. A file that this function did not write, or that was changed since, is never replaced.

    Parameters
    ----------
    mpc_or_miqp : MPC, Estimator or MIQP
        ``NAME_solve`` gives the first move of a controller, and the x of a MIQP. An estimator has
        ``NAME_start`` and ``NAME_update``, which keep its window.
    folder : str or path
    name : str
        A C identifier: the prefix of every symbol, and in capitals of every macro.
    precision : {"single", "double"}
    search : {"auto", "plain"}, optional
        "auto", unless a certificate is given.
    node_limit, iteration_limit : int, optional
        The budget of one solve. The workspace can override it at run time.
    max_instructions : int, optional
        A solve returns its best point before a Cortex-M4 has executed this many instructions, with
        the compiler and the flags that the manual names. That is no formal timing analysis.
    shortlist : Shortlist, optional
        Its assignments are tried before the search.
    certificate : Certificate, optional
        Exports the plain search, with the certified bounds as its budget.
    plan : bool
        Whether the workspace also gets a controller's inputs at every step, and their cost.
    warm_start : bool
        Whether to include the code that starts from the last solution.
    snapshot_bytes : int
        Further RAM for saving nodes, which spares the second child of a branch a cold start.
    arrival : optional
        An estimator's fixed arrival covariance, given as for `Estimator.start`. By default it is
        the steady Kalman filter's, in a mode in which the measurements show every state.
    check : bool
        Whether to run a short `Export.check`, if this computer has a C compiler.

    Examples
    --------
    >>> import tempfile, hybridmpc as hm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     export = hm.export_c(hm.systems.pendulum_mpc(), folder, name="cart", precision="single")
    ...     with export.on_host() as program:
    ...         print(program.solve([0, 0, -1, 0]).out)
    [1.]
    """
    if not isinstance(mpc_or_miqp, MPC | Estimator | MIQP):
        kind = type(mpc_or_miqp).__name__
        raise TypeError(f"mpc_or_miqp must be an MPC or a MIQP, or an Estimator, not {kind}")
    target, name = as_path(folder), check_name(name)
    numbers = Numbers(one_of(precision, "precision", ("single", "double")))
    window = None
    if isinstance(mpc_or_miqp, Estimator):
        if plan or warm_start or search == "plain" or (certificate, shortlist) != (None, None):
            raise ValueError(
                'an estimator takes no plan, warm_start, certificate, shortlist or search="plain"'
            )
        window = ExportedWindow(mpc_or_miqp, arrival, numbers)
        mpc_or_miqp = window.embedded.problem
    elif arrival is not None:
        raise ValueError("arrival is for an estimator")
    default_search = "auto" if certificate is None else "plain"
    method = one_of(search or default_search, "search", ("auto", "plain"))
    clearances = True
    if certificate is not None:
        if method != "plain" or (node_limit, iteration_limit) != (None, None):
            raise ValueError("certificate sets the search and the budget; leave those out")
        node_limit, iteration_limit, clearances = _certified_budget(certificate, mpc_or_miqp)
    snapshot_bytes = whole_number(snapshot_bytes, "snapshot_bytes", 0, 2**28)
    if method == "plain" and (
        warm_start or snapshot_bytes or (max_instructions, shortlist) != (None, None)
    ):
        raise ValueError(
            'max_instructions, shortlist, warm_start and snapshot_bytes need search="auto"'
        )
    budget = {
        label: MAX_LIMIT if limit is None else whole_number(limit, label, 1, MAX_LIMIT)
        for label, limit in (("node_limit", node_limit), ("iteration_limit", iteration_limit))
    }

    problem = exported_problem(
        mpc_or_miqp,
        numbers,
        verbatim=method == "plain",
        plan=flag(plan, "plan"),
        clearances=clearances,
    )
    if window:
        problem = window.problem(problem)
    data, deadline = CoreData(numbers, name), None
    if method == "plain":
        plain_data(problem, data)
    else:
        lists = None
        if shortlist is not None:
            lists = learnt_for(shortlist, mpc_or_miqp, problem.binary_names)
        fill = partial(auto_data, problem, shortlist=lists, warm_start=bool(warm_start))
        hurried = max_instructions is not None and not snapshot_bytes
        fill(data, hurried=hurried)
        if max_instructions is not None:
            deadline = deadline_of(max_instructions, problem, data, snapshot_bytes)
            if hurried and shortlist and needs_no_relaxations(shortlist, problem, deadline):
                data = CoreData(numbers, name)
                fill(data, hurried=True, relaxations=False)
                deadline = deadline_of(max_instructions, problem, data, snapshot_bytes)
    reference = WindowReference(window) if window else ReferenceSolver(mpc_or_miqp)
    context = {  # The variables of the templates.
        "name": name,
        "NAME": name.upper(),
        "real": numbers.type,
        "number": numbers,
        "search": method,
        "problem": problem,
        "data": data,
        "parameters": len(problem.theta_names),
        "thetas": [f"theta[{k}]" for k in range(len(problem.theta_names))],
        "histories": [place for place in problem.places if place.output is not None],
        "outputs": len(problem.output_names),
        "snapshot_bytes": snapshot_bytes,
        "certified": certificate and certified_set(certificate),
        "shortlist": shortlist,
        "mpc": mpc_or_miqp if isinstance(mpc_or_miqp, MPC) else None,
        "window": window,
        "deadline": deadline,
        "max_limit": MAX_LIMIT,
        "tolerance": TOLERANCE[precision],
        "scales": reference.scales,
        "cases": selftest_cases(reference, TOLERANCE[precision]),
        **budget,
    }
    files = {
        f"{name}.h": render("library.h", **context),
        f"{name}.c": render("library.c", core=with_prefix(amalgamation(method), name), **context),
        f"cmake/{name}/CMakeLists.txt": render("CMakeLists.txt", **context),
        f"example/{name}_main.c": render("estimator_main.c" if window else "main.c", **context),
        f"test/{name}_selftest.c": render("selftest.c", **context),
    }
    if window:
        files[f"{name}.c"] += render("estimator.c", **context)
    export = Export(target, write_files(target, files), context, reference, certificate)
    if check and host_compiler():
        export.check(_FIRST_CHECK_SAMPLES)
    return export


def _advice(fault: str, context: dict[str, Any]) -> str:
    """Return what to try about a failed check, as a sentence of the warning."""
    if "budget" in fault and context["deadline"]:
        hint = "" if context["shortlist"] else "A shortlist may help. "
        return f"Its budget of instructions is too small. {hint}"
    if "budget" in fault and min(context["node_limit"], context["iteration_limit"]) < MAX_LIMIT:
        return "Its budget of nodes or iterations is too small. "
    options = ['precision="double"'] * (context["real"] == "float")
    options += ['search="auto"'] * (context["search"] == "plain")
    return f"Try {' or '.join(options)}. " if options else ""


def _certified_budget(certificate: Certificate, source: MPC | MIQP) -> tuple[int, int, bool]:
    """Return the bounds on nodes and iterations, and whether they hold with clearances.

    The first release kept none from switching boundaries, so its certificates are of such rows.
    """
    if not isinstance(certificate, Certificate):
        raise TypeError(f"certificate must be a Certificate, not {type(certificate).__name__}")
    covered = clearances = certificate.covers(source)
    if not covered and isinstance(source, MPC):
        controller = compiled_controller(source)
        without = embedded_problem(controller, "double", verbatim=True, clearances=False)
        covered = certificate.covers(without.problem)
    if not covered:
        raise ValueError(f"certificate was made for another problem. {WHY_NOT_COVERED}")
    if certificate.max_nodes is None or certificate.max_iterations is None:
        raise ValueError("certificate is incomplete, so it has no bounds; resume it first")
    return certificate.max_nodes, certificate.max_iterations, clearances
