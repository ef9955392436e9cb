"""The test bed of Zhang, Matta and Alfieri, Table 1, at any size, and a synthetic emergency department."""

from dsopt.arguments import as_choice, as_count
from dsopt.queueing.line import MOST_STAGES, Line
from dsopt.queueing.network import Network, Rates
from dsopt.queueing.problem import Problem
from dsopt.queueing.sources import FrozenDistribution

__all__ = ["SETTINGS", "distributions", "emergency_department", "paper"]

SETTINGS = ("norm", "exp")

# Patients in each hour, from 06:00 round the clock.
_PATIENTS = (5, 8, 13, 18, 22, 23, 21, 19, 18, 18, 19, 20, 21, 20, 17, 14, 11, 9, 7, 6, 5, 4, 4, 4)
# A visit's mean minutes, and the cost of an hour's work in hours of a nurse.
_STATIONS = {
    "triage": (7, 1.0),
    "doctor": (16, 2.5),
    "tests": (25, 1.0),
    "treatment": (35, 1.0),
    "discharge": (9, 0.75),
}
_ROUTING = {
    "triage": {"doctor": 0.9, "discharge": 0.1},
    "doctor": {"tests": 0.3, "treatment": 0.35, "discharge": 0.35},
    "tests": {"doctor": 1.0},
    "treatment": {"discharge": 1.0},
}
# The hours after 06:00 at which each shift starts and ends. The first three cover the day between them.
_SHIFTS = ((0, 8), (8, 16), (16, 24), (2, 10), (4, 12), (12, 20))


def distributions(setting: str) -> tuple[FrozenDistribution, FrozenDistribution]:
    """The inter-arrival time (mean 2) and the service time (mean 10) of "norm" or "exp".

    The paper's 'N(m, m) truncated' is read as standard deviation m, cut to [0, 2m].
    """
    from scipy import stats

    if as_choice("setting", setting, SETTINGS) == "exp":
        return stats.expon(scale=2), stats.expon(scale=10)
    return stats.truncnorm(-1, 1, loc=2, scale=2), stats.truncnorm(-1, 1, loc=10, scale=10)


def paper(
    setting: str,
    stages: int,
    *,
    jobs: int = 100_000,
    replicates: int = 1,
    seed: int = 0,
    shared: bool = False,
) -> Problem:
    """6 to 15 servers a stage, buffers of 5, and a target of 11.2 a stage.

    With `shared`, one random stream feeds the arrivals and every stage. The paper does not say how it draws its
    numbers, but this is the reading that gives its optima. Independent streams need fewer servers on long lines.
    """
    interarrival, service = distributions(setting)
    stages = as_count("stages", stages, most=MOST_STAGES)
    line = Line.sample(
        interarrival, [service] * stages, 5, jobs, replicates=replicates, seed=seed, shared=shared
    )
    return Problem(line, 11.2 * stages, 6, 15)


def emergency_department(*, days: int = 100, target: float = 85, seed: int = 0) -> Problem:
    """Five stations with six shifts of eight hours each, and about 330 patients a day. All figures are made up.

    Time is in minutes from 06:00, when the department is empty. One patient in ten comes by ambulance and skips
    triage. Tests lead back to a doctor. Every station must be staffed round the clock. Costs are in hours of a nurse.
    """
    from scipy import stats

    network = Network.sample(
        Rates([count / 60 for count in _PATIENTS], 60),
        {name: stats.gamma(2, scale=minutes / 2) for name, (minutes, _) in _STATIONS.items()},
        _ROUTING,
        entry={"triage": 0.9, "doctor": 0.1},
        replicates=as_count("days", days),
        seed=seed,
    )
    return Problem(
        network,
        target,
        lower=[1, 1, 1, 0, 0, 0] * len(_STATIONS),
        upper=15,
        cost=[wage * (end - start) for _, wage in _STATIONS.values() for start, end in _SHIFTS],
        shifts=[(name, 60 * start, 60 * end) for name in _STATIONS for start, end in _SHIFTS],
    )
