"""Names, numbers and users' text as C, and the rendering of the templates."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridmpc._arrays import FloatArray

if TYPE_CHECKING:
    import jinja2

_KEYWORDS = frozenset(
    re.findall(
        r"\w+",
        """auto break case char const continue default do double else enum extern float for goto if
        inline int long register restrict return short signed sizeof static struct switch typedef
        union unsigned void volatile while""",
    )
)
# Standard headers. An export of such a name would shadow one with its own NAME.h.
_STANDARD_HEADERS = frozenset(
    re.findall(
        r"\w+",
        """alloca assert complex ctype endian errno features fenv float inttypes limits locale math
        newlib reent setjmp signal stdarg stdbool stddef stdint stdio stdlib string strings time
        wchar""",
    )
)
_MAX_NAME_LENGTH = 48

MAX_LIMIT = 2**31 - 1  # The largest node or iteration limit: a C long holds it on every target.

# The name and meaning of each status, in the order of their values.
STATUSES = {
    "optimal": "out holds the optimum.",
    "infeasible": "There is no feasible point.",
    "unbounded": "The cost has no lower bound.",
    "budget_with_point": "The budget ran out. out holds the best feasible point so far.",
    "budget_no_point": "The budget ran out before a feasible point was found.",
    "numerical_error": "Rounding defeated the solver. See has_point in the workspace.",
    "invalid_theta": "An entry of theta is NaN, infinite or huge, or a binary one is not 0 or 1.",
    "out_of_range": "An entry of theta is outside the range that is listed for it.",
}


def check_name(name: object) -> str:
    """Return a name that can prefix C symbols and name the files."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, not {type(name).__name__}")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) or name in _KEYWORDS:
        raise ValueError(
            f"name is {name!r}; it must be a C identifier: ASCII letters, digits and underscores, "
            "starting with a letter, and no keyword"
        )
    if name.lower() in _STANDARD_HEADERS:
        raise ValueError(f"name is {name!r}, but {name}.h would hide a standard header")
    if len(name) > _MAX_NAME_LENGTH:
        raise ValueError(f"name has {len(name)} characters, and the limit is {_MAX_NAME_LENGTH}")
    return name


def comment(text: str) -> str:
    """Return a user's text so that it can neither end a comment nor continue its line."""
    text = text.replace("°", "deg ").replace("µ", "u").replace("μ", "u")  # as units have them
    plain = "".join(c if " " <= c <= "~" and c != "\\" else f"<U+{ord(c):04X}>" for c in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


def integer_type(largest: int) -> str:
    """Return the smallest signed type that holds a number."""
    return "signed char" if largest < 2**7 else "short" if largest < 2**15 else "int"


def initializer(items: Iterable[str]) -> str:
    """Return the items of an array initializer, wrapped. C forbids an empty one, so that is 0."""
    return textwrap.fill(
        ", ".join(items) or "0", 100, initial_indent="    ", subsequent_indent="    "
    )


class Numbers:
    """Writes C literals of one precision, with enough digits to be read back exactly."""

    def __init__(self, precision: str) -> None:
        self.precision, self.single = precision, precision == "single"
        self.type = "float" if self.single else "double"

    def __call__(self, value: float) -> str:
        if math.isinf(value):
            return "-INFINITY" if value < 0 else "INFINITY"
        if not self.single:
            return repr(float(value) + 0.0)  # Adding zero turns -0.0 into 0.0.
        if abs(value) > float(np.finfo(np.float32).max):
            raise ValueError(
                f"the data hold {value:.3g}, which single precision cannot; rescale the problem, "
                'or use precision="double"'
            )
        return f"{np.float32(value) + np.float32(0)!s}f"

    def nearest(self, name: str, levels: Sequence[float]) -> str:
        """Return a C expression that rounds the variable `name` to the nearest of `levels`."""
        ordered = sorted(levels)
        cases = (f"{name} < {self((a + b) / 2)} ? {self(a)} : " for a, b in pairwise(ordered))
        return "".join(cases) + self(ordered[-1])

    def affine(self, row: FloatArray, names: Sequence[str]) -> str:
        """Return ``row @ names`` as a C expression, where an empty name stands for 1."""
        terms = [
            name if name and value == 1 else self(value) + f" * {name}" * bool(name)
            for value, name in zip(row.tolist(), names, strict=True)
            if value
        ]
        return " + ".join(terms).replace("+ -", "- ") or self(0.0)


def render(template: str, **context: Any) -> str:
    """Return a template of ``templates/``, filled in with the variables in `context`."""
    return _environment().get_template(f"{template}.j2").render(statuses=STATUSES, **context)


@cache
def _environment() -> "jinja2.Environment":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hybridmpc.export"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        comment=comment, reals=lambda values, write: initializer(map(write, values))
    )
    return environment
