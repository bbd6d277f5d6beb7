"""A linear program with either-or choices, solved by enumerating them.

The enumeration is implicit: a combination is skipped only where an LP with some of its choices
already costs as much as the optimum. There are no integer variables and no big-M.
"""

import heapq
import itertools
import math

import numpy as np
import scipy.sparse as sp
from scipy.optimize import milp


class Rows:
    """Linear rows, and values that variables must take."""

    def __init__(self, fixed=()):
        self.fixed, self._rows, self._arrays = dict(fixed), [], None

    def add(self, terms, lower=-math.inf, upper=math.inf):
        """lower <= sum of coefficient x variable <= upper, from (variable, coefficient) pairs."""
        self._rows.append((terms, lower, upper))

    def equal(self, terms, value=0.0):
        self.add(terms, value, value)

    def arrays(self):
        if self._arrays is None:
            entries = np.array([term for terms, _, _ in self._rows for term in terms], dtype=float)
            lengths = np.array([len(terms) for terms, _, _ in self._rows], dtype=int)
            limits = np.array([row[1:] for row in self._rows], dtype=float)
            self._arrays = entries.reshape(-1, 2), lengths, limits.reshape(-1, 2)
        return self._arrays


class Program(Rows):
    """Rows that always hold, and `choices`: lists of `Rows` of which one each must hold."""

    def __init__(self):
        super().__init__()
        self.bounds, self.objective, self.choices = [], [], []

    def variable(self, lower=0.0, upper=math.inf):
        self.bounds.append((lower, upper))
        return len(self.bounds) - 1

    def _value(self, chosen):
        bounds, cost = np.array(self.bounds), np.zeros(len(self.bounds))
        for rows in chosen:
            for variable, value in rows.fixed.items():
                if not bounds[variable, 0] <= value <= bounds[variable, 1]:
                    return math.inf
                bounds[variable] = value
        for variable, price in self.objective:
            cost[variable] += price
        parts = zip(*(rows.arrays() for rows in (self, *chosen)), strict=True)
        entries, lengths, limits = map(np.concatenate, parts)
        places = np.repeat(np.arange(len(lengths)), lengths), entries[:, 0].astype(int)
        matrix = sp.csc_array((entries[:, 1], places), shape=(len(lengths), len(cost)))
        solved = milp(cost, bounds=bounds.T, constraints=(matrix, *limits.T))
        assert solved.status in (0, 2), solved.message
        return solved.fun if solved.status == 0 else math.inf

    def _obstacle(self, chosen, value):
        """A choice that stands in the way of making all of them at no extra cost, if any does."""
        taken = list(chosen.values())
        for k, choice in enumerate(self.choices):
            if k not in chosen:
                free = (r for r in choice if self._value([*taken, r]) <= value + 1e-6)
                if (rows := next(free, None)) is None:
                    return k
                taken.append(rows)
        return None

    def minimum(self):
        """The least cost over all combinations; inf if none is feasible."""
        forced = {k: choice[0] for k, choice in enumerate(self.choices) if len(choice) == 1}
        newest = itertools.count(0, -1)
        queue = [(self._value(list(forced.values())), next(newest), forced)]
        while queue and queue[0][0] < math.inf:
            value, _, chosen = heapq.heappop(queue)
            if (k := self._obstacle(chosen, value)) is None:
                return value
            for rows in self.choices[k]:
                child = chosen | {k: rows}
                cost = round(self._value(list(child.values())), 7)
                heapq.heappush(queue, (cost, next(newest), child))
        return math.inf
