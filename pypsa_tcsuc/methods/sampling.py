"""A few scenarios that stand for many, and what many scenarios prove in groups."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from pypsa_tcsuc.methods.commitment import search_gap
from pypsa_tcsuc.methods.layout import Topology
from pypsa_tcsuc.methods.proof import linear_bound
from pypsa_tcsuc.methods.staging import slow_statuses, under_first_stage
from pypsa_tcsuc.methods.subproblem import Subproblem
from pypsa_tcsuc.methods.tree import Tree
from pypsa_tcsuc.methods.workspace import Workspace
from pypsa_tcsuc.scenarios.reduction import select

#: Fewer scenarios than this are not worth sampling.
MANY = 12
#: A first sample has about this many columns, and no fewer scenarios than this.
_SAMPLE_COLUMNS, _LEAST = 12_000, 4
_TELLING = 5e-4


def can_sample(workspace: Workspace) -> bool:
    """Whether the scenarios are many, and can be solved apart."""
    problem = workspace.problem
    is_joined = problem.options.risk is not None or not workspace.layout.is_separable
    # A hook's variable may have its only limit in a scenario that a sample leaves out.
    if is_joined or workspace.user_variables or problem.shares_topology:
        return False
    return len(workspace.scenarios) >= MANY


def first_size(workspace: Workspace) -> int:
    """The number of scenarios whose relaxation takes a second or so."""
    count = len(workspace.scenarios)
    return max(1, min(max(_LEAST, _SAMPLE_COLUMNS * count // workspace.size), count // 3))


class Sampler:
    """Typical scenarios, each with the weight of those nearest to it, and telling ones beside."""

    def __init__(self, workspace: Workspace) -> None:
        case, own = workspace.problem.case, workspace.scenarios
        series = np.concatenate([case.generators.p_max[own], case.load[own]], axis=2)
        paths = series.reshape(len(own), -1).clip(-1e9, 1e9)
        paths = paths[:, np.ptp(paths, axis=0) > 0]
        self._workspace, self._distances = workspace, cdist(paths, paths)
        #: The scenarios that stand for themselves, by position among the workspace's own.
        self.telling: list[int] = []

    def weights(self, size: int) -> np.ndarray:
        """The weights of a sample with so many typical scenarios."""
        own = self._workspace.scenarios
        probability = self._workspace.weights[own]
        typical = select(self._distances, probability, size)
        nearest = typical[self._distances[:, typical].argmin(axis=1)]
        nearest[self.telling] = self.telling
        weights = np.zeros(len(self._workspace.weights))
        weights[own] = np.bincount(nearest, probability, len(own))
        return weights

    def learn(self, weights: np.ndarray, regret: np.ndarray, total: float) -> bool:
        """Add the scenarios that a sample has served worst. Returns whether there are any.

        `regret` is what the sample's first stage costs each scenario more than its own would.
        In expectation it must exceed the usual by a share of the `total` cost.
        """
        own, much = self._workspace.scenarios, _TELLING * total
        is_sampled = weights[own] > 0
        usual = np.median(regret[np.isfinite(regret)]) if np.isfinite(regret).any() else 0.0
        excess = np.where(is_sampled, 0.0, self._workspace.weights[own] * (regret - usual))
        if excess.max() <= much:
            return False
        worst = np.flatnonzero(excess >= max(much, excess.max() / 2))
        oddest = worst[self._distances[np.ix_(worst, is_sampled)].min(axis=1).argmax()]
        self.telling += {int(excess.argmax()), int(oddest)}
        return True


def relaxed_costs(workspace: Workspace, topology: Topology, x: np.ndarray | None) -> np.ndarray:
    """Each scenario's relaxation alone: under the first stage of `x`, or with one of its own."""
    return np.array(workspace.map(_relaxed_cost, [(topology, x, s) for s in workspace.scenarios]))


def _relaxed_cost(workspace: Workspace, task: tuple[Topology, np.ndarray | None, int]) -> float:
    topology, x, s = task
    if workspace.clock.expired:
        return math.inf
    alone = workspace.varied(scenario=s) if x is None else under_first_stage(workspace, x, s)
    return Subproblem(alone, topology).solve().objective


def grouped_bound(workspace: Workspace, size: int, nodes: int = 0) -> float:
    """The bound if each group of about `size` scenarios could have a first stage of its own.

    Each group is spread over the range of net load, so that they all want much the same.
    Raises if a group has no solution.
    """
    own = np.array(workspace.scenarios)
    ranked = own[np.argsort(workspace.problem.case.net_load[own].sum(axis=1), kind="stable")]
    count = math.ceil(len(own) / size)
    return sum(workspace.map(_group_bound, [(ranked[k::count], nodes) for k in range(count)]))


def _group_bound(workspace: Workspace, task: tuple[np.ndarray, int]) -> float:
    (group, nodes), weights = task, np.zeros(len(workspace.weights))
    if workspace.clock.expired:
        return -math.inf
    weights[group] = workspace.weights[group]
    bound, lp = linear_bound(workspace.varied(weights=weights / weights.sum()))
    if nodes:
        tree = Tree(lp, slow_statuses(workspace))
        tree.grow(nodes, search_gap(workspace))
        # A tree without any solution proves that there is no plan, which is not a figure to add.
        bound = max(bound, tree.bound) if tree.bound < math.inf else bound
    return weights.sum() * bound
