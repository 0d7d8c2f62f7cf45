"""Scoring recipes, here or on an executor, within a budget."""

import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from ...errors import EmbeddingError, LPVError, silenced
from ...functions.enclosure.result import Range
from ...functions.evaluation.function import StaticFunction
from ...functions.expression.graph import Node
from ...functions.symbolic.dependence import independent
from ...parallel import mapped
from ..bounds import Bounds
from ..chosen import ChosenFactor
from .recipes import Factors, Recipe


class Score(NamedTuple):
    """The objective's value, then the overbounding to settle ties. A loser has a `reason`."""

    value: float
    overbounding: float = math.inf
    nscheduling: int | None = None
    factor: ChosenFactor | None = None
    reason: str = ""

    @property
    def key(self) -> tuple[float, float]:
        """What ranks it. Scores that differ only by rounding are equal."""
        return float(f"{self.value:.9e}"), float(f"{self.overbounding:.9e}")


class KnownRanges:
    """Encloses each entry once, however many factors share it."""

    def __init__(self, bounds: Bounds) -> None:
        self._bounds = bounds
        self._known: dict[tuple[Node, float], Range] = {}

    def __call__(self, nodes: Sequence[Node], tolerance: float) -> list[Range]:
        self.learn([(nodes, tolerance)], None)
        return [self._known[node, tolerance] for node in nodes]

    def learn(self, wanted: Iterable[tuple[Sequence[Node], float]], pool: Executor | None) -> None:
        """Enclose the nodes that are new, with one job for each list of nodes."""
        jobs, asked, nin = [], set(self._known), self._bounds.function.nin
        for nodes, tolerance in wanted:
            if missing := [node for node in dict.fromkeys(nodes) if (node, tolerance) not in asked]:
                asked.update((node, tolerance) for node in missing)
                jobs.append((self._bounds, StaticFunction(missing, nin), tolerance))
        for (_, f, tolerance), found in zip(jobs, mapped(_enclosed, jobs, pool), strict=True):
            self._known.update(zip([(node, tolerance) for node in f.nodes], found, strict=True))


def _enclosed(bounds: Bounds, f: StaticFunction, tolerance: float) -> list[Range]:
    return bounds.ranges(f.nodes, tolerance)


class Judge:
    """Scores each recipe once.

    Attributes
    ----------
    scores
        In the order in which the recipes were tried.
    """

    def __init__(
        self,
        factors: Factors,
        objective: Any,
        budget: int,
        executor: Executor | None,
        advance: Callable[[int], Any],
    ) -> None:
        self.factors, self.problem, self.objective = factors, factors.problem, objective
        self.budget, self.executor, self.advance = budget, executor, advance
        assert self.problem.bounds
        self.ranges = KnownRanges(self.problem.bounds)
        self.scores: dict[Recipe, Score] = {}
        self._seen: dict[Any, Score] = {}
        self._aliases: dict[Recipe, Score] = {}
        reach = np.abs(self.problem.arguments - self.problem.center[:, None]).max(axis=1, initial=0)
        norms = np.linalg.norm(self.problem.plant._matrices.from_w, axis=0)
        self._weights = np.outer(norms, np.where(np.isfinite(reach), reach, 1.0))

    def key(self, recipe: Recipe) -> tuple[float, float]:
        """The score of a recipe that was tried. One beyond the budget comes last."""
        score = self.scores.get(recipe) or self._aliases.get(recipe) or Score(math.inf)
        return score.key

    def judge(self, recipes: Iterable[Recipe]) -> None:
        """Score as many of the recipes as the budget allows. One with a known factor is free."""
        new: dict[Any, tuple[Recipe, ChosenFactor]] = {}
        twins = {}
        for recipe in recipes:
            if recipe in self.scores or len(self.scores) + len(new) >= self.budget:
                continue
            try:
                F = self.factors.factor(recipe)
            except EmbeddingError as error:
                self.scores[recipe] = Score(math.inf, reason=str(error))
                self.advance(1)
                continue
            twins[recipe] = identity = (*F.pieces, F.tolerance)
            if identity not in self._seen:
                new.setdefault(identity, (recipe, F))
        for (identity, (recipe, _)), score in zip(
            new.items(), self._scored([F for _, F in new.values()]), strict=True
        ):
            self.scores[recipe] = self._seen[identity] = score
            self.advance(1)
        self._aliases.update({recipe: self._seen[identity] for recipe, identity in twins.items()})

    def _scored(self, factors: Sequence[ChosenFactor]) -> Iterator[Score]:
        counts = {F: len(independent([node for _, node in F.pieces])[0]) for F in factors}
        # More variables cannot win on count, so their ranges are not worth finding.
        fewest = min((score.value for score in self.scores.values()), default=math.inf)
        contenders = [F for F in factors if self.objective != "count" or counts[F] <= fewest]
        wanted = [(list(F.entries.values()), F.tolerance) for F in contenders]
        self.ranges.learn(wanted, self.executor)
        measured = {F: self._measured(F, counts[F]) for F in contenders}
        jobs = [(self.objective, model) for _, model in measured.values() if model is not None]
        values = mapped(_value, jobs, self.executor)
        for F in factors:
            score, model = measured.get(F) or (Score(counts[F], math.inf, counts[F], F), None)
            if model is not None:
                value, reason = next(values)
                score = score._replace(value=value, reason=reason)
            yield score

    def _measured(self, F: ChosenFactor, count: int) -> tuple[Score, Any]:
        """Return a factor's score, and its model if a function has yet to give the value."""
        size = self._overbounding(F)
        score = Score(count if self.objective == "count" else size, size, count, F)
        if math.isfinite(size) and not callable(self.objective):
            return score, None
        try:  # For a factor that is unbounded, this finds the reason.
            model = self._model(F)
        except LPVError as error:
            return Score(math.inf, nscheduling=count, factor=F, reason=str(error)), None
        return score, model if callable(self.objective) else None

    def _model(self, F: ChosenFactor) -> Any:
        with silenced():  # The winner is built again, and warns then.
            return self.problem.model(F, ranges=self.ranges)

    def _overbounding(self, F: ChosenFactor) -> float:
        found = self.ranges(list(F.entries.values()), F.tolerance)
        widths = [result.high - result.low for result in found]
        if not np.isfinite(widths).all():
            return math.inf
        return float(sum(w * self._weights[at] for w, at in zip(widths, F.entries, strict=True)))


def _value(objective: Callable[[Any], Any], model: Any) -> tuple[float, str]:
    try:
        value = objective(model)
    except LPVError as error:
        return math.inf, str(error)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(
            f"objective returned a {type(value).__name__}, but must return a number, as "
            "lambda m: lpv.l2gain(m).gamma does."
        )
    number = float(value)
    return (number, "") if number < math.inf else (math.inf, f"The objective is {number}.")
