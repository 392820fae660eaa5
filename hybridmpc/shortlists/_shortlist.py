"""What `shortlist` has learnt, and its file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hybridmpc._arrays import BoolArray, FloatArray, as_matrix, as_vector
from hybridmpc._entries import Entries
from hybridmpc._storage import PathLike, read_archive, write_archive
from hybridmpc.mpc import MPC
from hybridmpc.shortlists._assignments import Assignments, numbered
from hybridmpc.shortlists._tree import Tree
from hybridmpc.solver import MIQP

_FORMAT_VERSION = 1
_USEFUL_MISS_RATE = 0.1
_PLACES = {"uniform": "in the box", "boundaries": "near boundaries", "own": "near your thetas"}


class ShortlistWarning(UserWarning):
    """A shortlist misses too often to be of use."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Shortlist:
    """A tree over θ whose leaves list assignments of the binaries. Print it for a report.

    Attributes
    ----------
    lower, upper : ndarray of shape (p,)
        The box that it was learnt on. Outside it, the lists are likely to miss.
    miss_rates : dict of float
        The share of fresh, feasible θ at which no listed assignment is optimal: "uniform" in the
        box, near switching "boundaries", and at or near your "own" θ, where there were such.
    """

    lower: FloatArray
    upper: FloatArray
    miss_rates: dict[str, float]
    _tree: Tree
    _assignments: BoolArray
    _theta_names: tuple[str, ...]
    _binary_names: tuple[str, ...]
    _fingerprint: str

    @property
    def miss_rate(self) -> float:
        """The miss rate near your own θ if you gave some, and otherwise in the box."""
        return self.miss_rates.get("own", self.miss_rates.get("uniform", float("nan")))

    @property
    def helps(self) -> bool:
        """Whether `miss_rate` is at most a tenth."""
        return self.miss_rate <= _USEFUL_MISS_RATE

    @property
    def leaves(self) -> int:
        """The number of parts of the box."""
        return len(self._tree.axes) + 1

    @property
    def size(self) -> int:
        """About how many bytes of flash its data take in single precision."""
        tree, entries = self._tree, len(self.lower)
        splits = (2 * entries + 4) * len(tree.axes) + 8 * entries
        # An assignment's bits say which of its implications apply, too.
        assignments = (len(self._assignments) // 4 + 24) * len(self._binary_names)
        return splits + 2 * len(tree.starts) + len(tree.classes) + assignments

    def lookup(self, theta: ArrayLike) -> BoolArray:
        """Return the assignments to try at θ, in order, with a row for each.

        Their entries are the binaries that an export has, which lacks those that θ alone decides.
        """
        point = Entries(self._theta_names, "entries of θ").vector(theta, "theta")
        listed: BoolArray = self._assignments[self._tree.listed(point)]
        return listed

    def covers(self, mpc_or_miqp: MPC | MIQP) -> bool:
        """Return whether this was learnt for that problem."""
        return Assignments(mpc_or_miqp).fingerprint == self._fingerprint

    def save(self, path: PathLike) -> None:
        """Write it to `path` as a versioned ``.npz`` file, atomically and with no pickle."""
        arrays = {"lower": self.lower, "upper": self.upper, "assignments": self._assignments}
        metadata = {"miss_rates": self.miss_rates, "fingerprint": self._fingerprint}
        metadata |= {"theta_names": self._theta_names, "binary_names": self._binary_names}
        write_archive(path, "Shortlist", _FORMAT_VERSION, arrays | self._tree._asdict(), metadata)

    @classmethod
    def load(cls, path: PathLike) -> Shortlist:
        """Read what `save` wrote. A damaged or newer file raises `FileFormatError`."""
        with read_archive(path, "Shortlist", _FORMAT_VERSION) as archive:
            metadata, assignments = archive.metadata, archive["assignments"]
            thetas, binaries = (
                tuple(map(str, metadata[f"{k}_names"])) for k in ("theta", "binary")
            )
            whole = ("axes", "children", "starts", "classes")
            tree = Tree(
                directions=as_matrix(archive["directions"], "directions", None, len(thetas)),
                thresholds=as_vector(archive["thresholds"], "thresholds"),
                **{name: archive[name].astype(np.int64, casting="safe") for name in whole},
            )
            fits = assignments.dtype == bool and assignments.shape[1:] == (len(binaries),)
            if not (fits and tree.is_valid(len(assignments))):
                raise ValueError("its tree is inconsistent")
            rates = dict(metadata["miss_rates"])
            return cls(
                lower=as_vector(archive["lower"], "lower", len(thetas)),
                upper=as_vector(archive["upper"], "upper", len(thetas)),
                miss_rates={name: float(rates[name]) for name in _PLACES if name in rates},
                _tree=tree,
                _assignments=assignments,
                _theta_names=thetas,
                _binary_names=binaries,
                _fingerprint=str(metadata["fingerprint"]),
            )

    def __repr__(self) -> str:
        return f"Shortlist(leaves={self.leaves}, size={self.size}, miss_rate={self.miss_rate:.2g})"

    def __str__(self) -> str:
        rates = ", ".join(f"{rate:.2%} {_PLACES[name]}" for name, rate in self.miss_rates.items())
        return (
            f"{self.leaves} leaves and {len(self._assignments)} assignments in about "
            f"{self.size:,} bytes; misses {rates or 'unknown, as no fresh sample was feasible'}"
        )


class Learnt(NamedTuple):
    """What an export takes from a `Shortlist`."""

    tree: Tree
    assignments: BoolArray
    lower: FloatArray
    upper: FloatArray


def learnt_for(shortlist: Shortlist, source: MPC | MIQP, binary_names: list[str]) -> Learnt:
    """Return a shortlist's parts, where the assignments have a column for each of these binaries.

    Single precision may keep a binary that double does not need. That one is tried as 0.
    """
    if not isinstance(shortlist, Shortlist):
        raise TypeError(f"shortlist must be a Shortlist, not {type(shortlist).__name__}")
    if not shortlist.covers(source):
        raise ValueError(
            "shortlist was learnt for another problem. Its model, cost or formulation differs, "
            "which a new release can also cause; call hm.shortlist again"
        )
    columns = dict(zip(shortlist._binary_names, shortlist._assignments.T, strict=True))
    absent = np.zeros(len(shortlist._assignments), bool)
    assignments = np.array([columns.get(name, absent) for name in numbered(binary_names)]).T
    return Learnt(shortlist._tree, assignments, shortlist.lower, shortlist.upper)
