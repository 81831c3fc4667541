"""What the factors that have left the window still say about the unknowns that remain."""

from dataclasses import dataclass

import numpy as np

from vo_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class MarginalPrior:
    """A Gaussian over a step from the present estimate, as J'J (P, P) and J'r (P,)."""

    information: Array
    gradient: Array

    @classmethod
    def around_estimate(cls, sigmas: Array) -> "MarginalPrior":
        """Return the prior with independent standard deviations (P,)."""
        return cls(np.diag(sigmas**-2.0), np.zeros(len(sigmas)))

    def after(self, step: Array) -> "MarginalPrior":
        """Return the same belief, once the estimate has taken a step (P,)."""
        return MarginalPrior(self.information, self.gradient + self.information @ step)

    def loosened(self, covariance: Array) -> "MarginalPrior":
        """Return the belief after the unknowns have walked at random, by a covariance (P, P)."""
        fading = np.linalg.inv(np.eye(len(covariance)) + self.information @ covariance)
        information = fading @ self.information
        return MarginalPrior((information + information.T) / 2, fading @ self.gradient)


def eliminate(information: Array, gradient: Array, count: int) -> tuple[Array, Array]:
    """Return the Schur complement of J'J and J'r that is left without their first `count` unknowns."""
    through = np.linalg.solve(information[:count, :count], information[:count, count:]).T
    return information[count:, count:] - through @ information[:count, count:], gradient[count:] - through @ gradient[
        :count
    ]
