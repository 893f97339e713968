"""Which way a wave exp(i k s) travels, where s grows towards an end. The checker trusts this."""

from collections.abc import Callable

from flint import acb, arb

from flintcore.series.linear.ball_series import Values

_QUADRATIC = 1e-3  # the share of k^2 that must be quadratic in a parameter for it to be a frequency


def forward(square: Callable[[Values], acb], values: Values) -> list[acb]:
    """Numbers f such that a wave leaves through the end if Re(k/f) > 0 for them all.

    `square` is a positive multiple of k^2. As a rule f is exp(i pi/8): an open channel then has
    Re k > 0, a closed one decays, and the branch cut between them is far from both. If a parameter
    is a frequency, f turns with d(k^2)/d(omega), so that the group velocity decides.
    There are none if the balls leave it open whether a parameter is a frequency.
    """
    here, heading = square(values), acb(1)
    for name, value in values.items():
        step = abs(value).mid() / 4 if abs(value) > 0 else arb(1)
        below, above = (square({**values, name: value + shift}) for shift in (-step, step))
        curvature = 16 * (below + above - 2 * here)
        excess = curvature.real - abs(curvature.imag).max(_QUADRATIC * abs(here))
        if excess > 0 and abs(above - below) > 0:
            heading = above - below
            break
        if not excess <= 0:
            return []
    turn = acb(0.125).exp_pi_i()
    return [heading * turn**sign for sign in (1, -1) if not sign * heading.real < 0]
