"""Compare a loop on projections with the same loop on the full plants, and say what follows.

Let H be the projected loop, from w and a signal d that is added to the plants' outputs, to z and
the plants' inputs q. Let X be the full plants' response less the projections'. Then the full loop
is H under ``d = X q``. Its response from w to z differs by ``Hzd X inv(I - Hqd X) Hqw``. While the
eigenvalues of ``Hqd X`` stay inside the unit circle at every frequency, ``det(I - Hqd X)`` does not
wind around zero. The two loops then have equally many unstable poles, if the plants do.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import block_diagonal, inverse
from ..._typing import Array
from ...sparse._projection import Projection
from ...systems._loop import Stability
from ...systems._peaks import Evidence
from ...systems._realization import Realization
from ...systems._response import Resolvent, solve_feedback

_TOLERANCE = 1e-5
_ROUGH = 1e-3  # an error of the gain of which the user is warned
_SMALL_GAIN = 0.5
_GAIN_AIM = 0.02  # for the eigenvalues of Hqd X, which need only stay clearly below 1
_MINOR = 1e-3  # of what its row and its column suggest: a smaller entry is judged on that scale
_ADVICE = (
    "Let the controller roll off sooner, or give the plant's fast modes the damping that they have."
)


@dataclass(frozen=True)
class Agreement:
    """At each of some frequencies, how far the full loop is from the projected one.

    Attributes
    ----------
    errors : array
        The largest error of an entry from w to z, as a share of that entry's peak.
    loop_gains : array
        The largest eigenvalue of ``Hqd X``.
    """

    omega: Array
    errors: Array
    loop_gains: Array

    @classmethod
    def of(cls, around: Realization, parts: Sequence[Projection], omega: Array) -> Agreement:
        """`around` is all but the sparse plants, whose channels are its last."""
        points = parts[0].pencil.point(omega)
        with np.errstate(all="ignore"):
            small = block_diagonal([Resolvent(part.system).response(omega) for part in parts])
            X = block_diagonal([part.plant.evaluate(points) for part in parts]) - small
            H = injected_response(around, small, points)
            nd, nq = X.shape[1:]
            z, q, w, d = slice(-nq), slice(-nq, None), slice(-nd), slice(-nd, None)
            gain = H[:, q, d] @ X
            change = abs(H[:, z, d] @ X @ inverse(np.eye(nq) - gain) @ H[:, q, w])
            # A pole of the plant or of the loop decides nothing.
            exists = np.isfinite(gain).all(axis=(1, 2)) & np.isfinite(change).all(axis=(1, 2))
            peaks = abs(H[exists & (omega.imag == 0)][:, z, w]).max(axis=0, initial=1e-150)
            suggested = np.outer(peaks.max(axis=1), peaks.max(axis=0)) / peaks.max()
            errors = (change[exists] / np.maximum(peaks, _MINOR * suggested)).max(axis=(1, 2))
        values = np.linalg.eigvals(gain[exists])
        largest = values[np.arange(len(values)), abs(values).argmax(axis=1)]
        return cls(omega[exists], errors, largest)

    @property
    def excess(self) -> Array:
        """Above 1 where the projection should be better.

        Off the boundary, beside a pole, the loop gain is the pole's error over that distance.
        """
        gains = abs(self.loop_gains)
        on_boundary = np.maximum(self.errors / _TOLERANCE, gains / _GAIN_AIM)
        return np.where(self.omega.imag == 0, on_boundary, gains / _ROUGH)

    def stability(self, parts: Sequence[Projection], is_projection_stable: bool) -> Stability:
        on_boundary = self.omega.imag == 0
        omega, gains = self.omega[on_boundary].real, self.loop_gains[on_boundary]
        spectra, worst = [part.spectrum for part in parts], omega[abs(gains).argmax()]
        is_close = abs(gains).max() < _SMALL_GAIN
        is_pole_true = abs(self.loop_gains[~on_boundary]).max(initial=0) < _SMALL_GAIN
        if not is_projection_stable and (is_close or is_pole_true):
            return Stability("unstable")
        # The circle that a resonance draws passes the critical point only if it points that way.
        if not is_projection_stable or gains.real.max() >= _SMALL_GAIN:
            reason = (
                f"The stability of the loop{{which}} is undecided: near {worst:.4g} rad/s, modes "
                f"that no projection of the sparse plant could hold may be unstable. {_ADVICE}"
            )
            return Stability("undecided", reason)
        if missing := sum(spectrum.missing or 0 for spectrum in spectra):
            reason = (
                f"The sparse plant{{which}} has {missing} unstable pole{'s' * (missing > 1)} that "
                "could be counted but not located, and that the loop does not stabilize."
            )
            return Stability("unstable" if is_close else "undecided", reason)
        if is_close and all(spectrum.missing == 0 for spectrum in spectra):
            methods = " and ".join(sorted({spectrum.method for spectrum in spectra}))
            basis = (
                f"The unstable poles of the full sparse model were counted by {methods}, and the "
                "projection holds them all. By the Nyquist test on the difference of the two, at "
                f"{len(omega)} frequencies that resolve its resonances, the full loop is stable."
            )
            return Stability("stable", basis=(basis,), grid=omega)
        if any(spectrum.is_out_of_time for spectrum in spectra):
            cause = "max_time ended the count of the sparse plant's poles; raise it"
        elif is_close:
            cause = (
                "the sparse plant's poles could not be counted, since too many lie near the "
                "stability boundary or rounding blurs them. A resonance may have been missed too"
            )
        else:
            cause = f"near {worst:.4g} rad/s the loop moves modes that the projection does not hold"
        text = f"Stability{{}} was searched for, not proved: {cause}."
        warning = text.format(" of the loop{which}")
        return Stability("stable", basis=(text.format(""),), grid=omega, warnings=(warning,))

    def gain_evidence(self, parts: Sequence[Projection]) -> Evidence:
        on_boundary = self.omega.imag == 0
        omega, errors = self.omega[on_boundary].real, self.errors[on_boundary]
        basis = (
            f"Values are those of a projection on {sum(part.order for part in parts)} states, "
            f"whose closed loop is within {max(errors.max(), 1e-9):.0e} of the full one's peak at "
            "those frequencies; between them that is not proved."
        )
        warning = (
            f"The values{{which}} may be off by {errors.max():.2g} of the peak: near "
            f"{omega[errors.argmax()]:.4g} rad/s no projection matched the sparse plant better."
        )
        warnings = (warning,) if errors.max() > _ROUGH else ()
        return Evidence(basis=(basis,), grid=omega, warnings=warnings)

    def pole_evidence(self, doubtful: Sequence[complex]) -> Evidence:
        """`doubtful` are poles that feedback hardly moves, and that the plants may not have."""
        is_off = (self.omega.imag != 0) & (abs(self.loop_gains) > _GAIN_AIM)
        if not (poles := [*doubtful, *1j * self.omega[is_off]]):
            return Evidence()
        warning = (
            f"The pole{{which}} near s = {poles[0]:.4g} is that of a projection, and only "
            "approximate: the sparse plant's poles lie too close together there to tell apart."
        )
        return Evidence(warnings=(warning,))


def with_directions(evidence: Evidence, is_settled: bool) -> Evidence:
    """Add what is known of a wide plant's gain in the directions that were left out."""
    if is_settled:
        basis = "There, Lanczos's method found no higher gain in any direction of w and z."
        return replace(evidence, basis=(*evidence.basis, basis))
    text = "The norm{which} may be higher: the search for directions of w and z did not settle."
    basis = text.format(which="")
    return replace(evidence, basis=(*evidence.basis, basis), warnings=(*evidence.warnings, text))


def injected_response(around: Realization, plants: Array, points: Array) -> Array:
    """Return H for the plants' responses at some points."""
    nd, nq = plants.shape[1:]
    rows = np.r_[: around.noutputs, around.noutputs - nq : around.noutputs]
    columns = np.r_[: around.ninputs, around.ninputs - nd : around.ninputs]
    return solve_feedback(around.select(rows, columns), plants, points)
