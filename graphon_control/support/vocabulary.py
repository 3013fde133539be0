"""What the solvers advise when they fall short, in the words of the problem that the user wrote."""

from typing import NamedTuple

STIFF_REMEDY = (
    "Round-off adds up in a loop whose time scales lie far apart, whose gain is huge, or whose "
    "state drifts: shorten the time, or accept a larger tol."
)


class Vocabulary(NamedTuple):
    """The words for one kind of problem. A filter's user, for one, knows no B, Q or R.

    The fields are phrases, and the properties join them into the advice for each way of failing.
    A remedy that does not apply to the problem at hand is empty, and is left out of all advice.
    """

    weights: str
    solution: str
    ill_conditioned_direction: str
    weak_reach: str
    reach_everywhere: str
    more_nodes: str
    more_weight: str
    shorter_horizon: str = ""
    smoother_noise: str = ""

    def narrowed(self, *, spare_nodes: bool, costless: bool, finite: bool) -> "Vocabulary":
        """Without the remedies that cannot help this problem.

        More nodes help only if there are `spare_nodes` without inputs, more weight only if some
        states are `costless`, and a shorter horizon only if it is `finite`.
        """
        return self._replace(
            more_nodes=self.more_nodes if spare_nodes else "",
            more_weight=self.more_weight if costless else "",
            shorter_horizon=self.shorter_horizon if finite else "",
        )

    @property
    def ill_conditioned_network(self) -> str:
        remedies = self.more_nodes, self.more_weight, self.shorter_horizon
        return f"The equation is ill-conditioned, as when {self.weak_reach}. " + advice(
            *remedies, "add damping to A", "accept a larger tol"
        )

    @property
    def ill_conditioned_steady_state(self) -> str:
        return (
            "Double precision cannot tell some slow mode from one that lasts for ever, as where a "
            "leak is tiny or the inputs barely reach it. "
        ) + advice("add damping to A", self.more_weight, self.more_nodes, "accept a larger tol")

    @property
    def too_stiff(self) -> str:
        remedies = self.more_weight, self.more_nodes, self.shorter_horizon, "accept a larger tol"
        return (
            "The plant is too large for dense matrices, and too stiff or too lightly damped for "
            "products. "
        ) + advice("add damping to A", *remedies, 'pass method="dense" and wait')

    @property
    def costly_rest(self) -> str:
        return (
            f"{self.solution} leaves a mode that was not seen to decay, as when {self.weak_reach}. "
            "Its error estimate does not cover that mode. "
        ) + advice("add damping to A", self.more_nodes, 'pass method="dense" and wait')

    @property
    def not_smooth(self) -> str:
        remedies = self.smoother_noise, self.more_weight, self.reach_everywhere
        return advice(*remedies, self.shorter_horizon, "accept a larger tol", 'force method="eig"')


def advice(*remedies: str) -> str:
    """A sentence of the remedies that are not empty."""
    *first, last = filter(None, remedies)
    sentence = ", ".join([*first, f"or {last}"]) if first else last
    return f"{sentence[0].upper()}{sentence[1:]}."


REGULATOR = Vocabulary(
    weights="B, Q and R",
    solution="The optimal solution",
    ill_conditioned_direction=(
        "A slow or unstable mode is nearly uncontrollable or unobservable, or R is nearly "
        "singular. Change B, Q or R there, or rescale the states."
    ),
    weak_reach="the inputs barely reach a mode that is slow or grows",
    reach_everywhere="keep B away from zero on the spectrum",
    more_nodes="actuate more nodes",
    more_weight="add a small constant to Q",
    shorter_horizon="shorten the horizon",
)

FILTER = Vocabulary(
    weights="C, G, QN and RN",
    solution="The filter",
    ill_conditioned_direction=(
        "The sensors barely see a slow or unstable mode, the noise barely reaches one, or RN is "
        "nearly singular. Change C, G, QN or RN there, or rescale the states."
    ),
    weak_reach="the sensors barely see a mode that is slow or grows",
    reach_everywhere="keep C and G away from zero on the spectrum",
    more_nodes="measure more nodes",
    more_weight="add a small constant to QN",
)

# The square root of a covariance is not smooth in the eigenvalue where the covariance vanishes.
NOISE = FILTER._replace(
    weights="covariances",
    reach_everywhere="",
    more_weight="",
    smoother_noise="move a factor that vanishes, such as W**2, from the covariance to G",
)

# The hold of a load is smooth, but sharp at the slow end of a very stiff plant's spectrum.
HOLD = REGULATOR._replace(
    reach_everywhere="", more_weight="", shorter_horizon="sample with a shorter step"
)


def with_noise(words: Vocabulary) -> Vocabulary:
    """With the remedy for a result that also takes the square root of a covariance."""
    return words._replace(smoother_noise=NOISE.smoother_noise)
