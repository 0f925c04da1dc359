"""Rewrite a user's CVXPY problem so that solvers are accurate in any units. Its value stays.

A solver's tolerances are absolute, and CVXPY adds unknowns in the units of each term. A peak
of 1e-6, or a constraint on squares of 1e-12, would vanish in them. So each term and each
constraint is divided by its natural size: what inputs of ordinary size change in it.
"""

from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import atoms
from cvxpy.constraints import Equality, Inequality
from scipy.sparse import issparse

from ...errors import DataError
from ..posing.cost import matrix_root

# f(s x) = s f(x) for s > 0, in all arguments together.
_HOMOGENEOUS = (
    *(atoms.abs, atoms.max, atoms.min, atoms.maximum, atoms.minimum),
    *(atoms.norm1, atoms.norm_inf, atoms.Pnorm, atoms.sum_largest),
)
_POWER = type(cp.square(1.0))  # its name differs between versions of CVXPY


class Scaler:
    """Measures and rescales the terms of a problem.

    ``inputs`` is the unknown that holds the inputs in their natural units. All other unknowns and
    all parameters must have a value.
    """

    def __init__(self, inputs: Any) -> None:
        self._inputs = inputs

    @np.errstate(all="ignore")
    def size(self, *terms: Any) -> float:
        """Return the largest change that an input of ordinary size makes; 0 if none is seen."""
        uneven = np.cos(np.arange(self._inputs.size) ** 2)  # so that differences change too
        values = []
        for inputs in (uneven, -uneven, 0 * uneven):
            self._inputs.value = inputs
            values.append(np.concatenate([_value(term) for term in terms]))
        changes = np.abs(np.array(values[:2]) - values[2])
        return float(changes[np.isfinite(changes)].max(initial=0.0))

    def rescaled(self, part: Any) -> Any:
        """Return an expression or a constraint, with the same meaning and terms of size 1."""
        is_term = isinstance(part, atoms.atom.Atom) and bool(part.variables())
        if not (is_term or isinstance(part, Equality | Inequality)):
            return part
        arguments = [self.rescaled(argument) for argument in part.args]
        if isinstance(part, atoms.QuadForm) and (root := _root_of(part.args[1])) is not None:
            # CVXPY compiles a sum of squares once, but this form again for each past window.
            return self.rescaled(cp.sum_squares(root @ cp.vec(arguments[0], order="C")))
        if isinstance(part, (*_HOMOGENEOUS, Equality, Inequality)):
            size = self.size(*arguments) or 1.0
            scaled = part.copy([argument / size for argument in arguments])
            return size * scaled if is_term else type(part)(*scaled.args)
        is_power = isinstance(part, _POWER) and not part.p.parameters()
        if is_power or isinstance(part, atoms.quad_over_lin):
            size = self.size(arguments[0]) or 1.0
            degree = float(part.p.value) if is_power else 2
            return size**degree * part.copy([arguments[0] / size, *arguments[1:]])
        return part.copy(arguments)


def _value(term: Any) -> Any:
    if (value := term.value) is None:
        return np.full(term.size, np.nan)
    return np.ravel(value.toarray() if issparse(value) else value)


def _root_of(weight: Any) -> Any:
    """Return a factor of a constant, positive semidefinite matrix that is not zero; or None."""
    if not (weight.parameters() or weight.variables()):
        with suppress(DataError):
            root = matrix_root("weight", _value(weight).reshape(weight.shape))
            return root if len(root) else None
    return None
