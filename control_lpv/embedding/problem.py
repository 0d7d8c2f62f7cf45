"""A plant, its region and its point, from which any factor makes an embedding."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import EmbeddingError, warn
from ..functions.enclosure.ranges import TOLERANCE
from ..functions.enclosure.result import Range
from ..functions.evaluation.function import StaticFunction
from ..functions.expression.graph import Node, indices, var
from ..functions.factorization import Factorization
from ..functions.factorization.factors import default_scale, factor_about, thinned
from ..functions.symbolic.dependence import independent
from ..functions.symbolic.removable import without_removable
from ..systems.affine import AffineLPVSystem
from ..systems.delta import Delta
from ..systems.lfr import LPVLFRSystem
from ..systems.limits import limits_of
from ..systems.loop import scalar_product
from ..systems.nlfr import NLFRSystem
from ..systems.parameters import checked_params
from ..systems.scheduling import Map, Nonlinearity, new_variables
from ..systems.structure import Structure
from .bounds import Bounds, check_inside
from .chains import composed, composed_factor, has_loop
from .chosen import ChosenFactor
from .inheritance import watching
from .order import z_order
from .point import Point, choose_point
from .reading import suited
from .region import Region
from .sources import converted, warn_of_black_boxes
from .user_factor import checked_factor


class Problem:
    """What all the embeddings of a plant about one point share.

    Attributes
    ----------
    function, center
        What is factorized, and about where: f, or f with an acyclic Dzw composed into it.
    bounds
        Encloses nodes in the arguments of `function` over the region. None without a region.
    """

    def __init__(
        self, plant: Any, region: Any, about: Any, form: Any, params: Any, factor: Any = None
    ) -> None:
        if form not in (None, "affine", "lfr"):
            raise ValueError(f"form is {form!r}. Choose 'affine' or 'lfr'.")
        if not (given_as_nlfr := isinstance(plant, NLFRSystem)):
            plant = converted(plant, params, region)
            if region is None:  # With a region, the sampled bounds bring their own warning.
                warn_of_black_boxes(plant)
        self.params = {**plant.params, **checked_params(params)}
        plant._variant(self.params)
        if given_as_nlfr and region is not None:
            plant = suited(plant, self.params, region)
        self.plant = plant = self._arranged(plant)
        self.f = without_removable(plant.f.bind(self.params))
        if region is None and (pinned := plant._origin.pinned):
            raise ValueError(
                f"{plant.name} holds only at {dict(pinned)}, where it was traced. Give embed a "
                "region, so that the model keeps that condition."
            )
        loops = has_loop(self.f, plant.Dzw)
        if loops and form == "affine":
            raise EmbeddingError(
                "Dzw closes an algebraic loop through f, so the model is rational in p. "
                "Use form='lfr', or put a fast filter in the loop."
            )
        self.affine = form != "lfr" and not loops
        self.region_given = region is not None
        try:
            self._locate(Region(plant, region, self.f), about, factor)
        except (ValueError, EmbeddingError) as error:
            own = [limit.label for limit in limits_of(plant).entries if not limit.pinned]
            if not own:
                raise
            self._locate(Region(plant, region, self.f, inherit=False), about, factor)
            warn(
                f"The ranges that {plant.name} has for {', '.join(own)} are not kept, since with "
                f"them: {error}"
            )

    def _arranged(self, plant: NLFRSystem) -> NLFRSystem:
        """Return the plant with the z's that are to be factorized."""
        return plant

    def _locate(self, region: Region, about: Any, factor: Any) -> None:
        """Choose the point, and prepare the bounds."""
        plant, self.region = self.plant, region
        self.point = self._point(about, factor)
        if about is not None or isinstance(factor, ChosenFactor):
            check_inside(self.region, self.point, of_factor=about is None)
        self.function, self.center = self.f, self.point.z
        if self.affine and plant.Dzw.any():
            self.function = composed(self.f, plant._matrices)
            self.center = self.point.z - plant.Dzw @ self.f(self.point.z)
        limited = self.region_given or bool(region) or bool(region.inner.entries)
        self.bounds = Bounds(plant, self.f, self.function, region) if limited else None

    @property
    def box(self) -> Array:
        """The range of each z, with what the ranges of the states and inputs imply."""
        return self.bounds.box if self.bounds else self.region.box[: self.plant.nz]

    @property
    def composed(self) -> bool:
        """Whether `function` has Dzw composed into it."""
        return self.function is not self.f

    @property
    def arguments(self) -> Array:
        """The range of each argument of `function`."""
        if not self.composed:
            return self.box
        return self.bounds.direct if self.bounds else np.tile([-np.inf, np.inf], (self.f.nin, 1))

    @property
    def driven(self) -> int:
        """The mask of the z's that an input feeds."""
        m = self.plant._matrices
        return sum(1 << j for j in np.flatnonzero(m.to_z[:, m.nx :].any(axis=1)).tolist())

    @property
    def scale(self) -> Array:
        """How far each z can go from the point, either way."""
        reach = np.abs(self.box - self.point.z[:, None]).min(axis=1)
        return np.where(np.isfinite(reach) & (reach > 0), reach, default_scale(self.center))

    def factor(self, order: Sequence[Any] | None, method: str) -> Factorization:
        """Factorize by the slope rules."""
        order = z_order(self.plant, order)
        F = factor_about(self.function, self.center, order, method, self.scale, self.plant._w)
        return thinned(F, self.function, self.arguments, self.driven)

    def given(self, factor: Any) -> Factorization:
        """Check a user's factor."""
        if isinstance(factor, ChosenFactor) and factor.composed == self.composed:
            return self._chosen(factor)
        if isinstance(factor, ChosenFactor) and factor.composed:
            raise EmbeddingError(
                "factor was chosen for the affine form of a plant with Dzw, and suits no other. "
                "Leave form out, and call to_lfr() on the model."
            )
        F = checked_factor(factor, self.f, self.params, self.point.z, self.box, self.plant._w)
        if not self.composed:
            return F
        return Factorization(
            self.function, composed_factor(F, self.function, self.plant), self.center
        )

    def model(
        self,
        F: Factorization,
        *,
        rates: Any = None,
        scheduling_labels: Any = None,
        name: Any = None,
        ranges: Callable[[Sequence[Node], float], list[Range]] | None = None,
    ) -> AffineLPVSystem | LPVLFRSystem:
        """Return the embedding that a factor of `function` gives.

        `ranges` stands in for that of `bounds`, for a caller that knows some of them.
        """
        plant, point, m = self.plant, self.point, self.plant._matrices
        pieces = F.pieces if isinstance(F, ChosenFactor) else list(F.entries.items())
        tolerance = F.tolerance if isinstance(F, ChosenFactor) else TOLERANCE
        positions, entries = [at for at, _ in pieces], [node for _, node in pieces]
        chosen, combinations = independent(entries)
        terms = [
            (k + 1, i, j, value)
            for (i, j), (constant, weights) in zip(positions, combinations, strict=True)
            for k, value in [(-1, constant), *weights.items()]
        ]
        identities = tuple((i, k - 1, j, float(value)) for k, i, j, value in terms if value)
        own = StaticFunction(self.function.nodes, m.nz)
        source = Nonlinearity(own, np.array(self.center, float), identities) if chosen else None
        map = replace(self._map([entries[k] for k in chosen]), source=source)
        structure = Structure(
            matrices=replace(m, Dzw=0 * m.Dzw) if self.affine else m,
            delta=Delta(F.shape, len(chosen), terms),
            variables=new_variables(len(chosen), None, rates, scheduling_labels),
            x0=point.x,
            u0=point.u,
            constants=np.concatenate([point.dx, np.zeros(m.nz), point.y]),
            map=map,
            fixed=plant._built_in(self.params),
            approximate=plant._origin.approximate,
        )
        if self.bounds and not (self.region_given or self._limits_all(map.function.nodes)):
            # An inherited region was made for a part of the plant, and need not bound the whole.
            structure = replace(structure, map=self.bounds._watched(map))
        elif self.bounds:
            found = (ranges or self.bounds.ranges)([entries[k] for k in chosen], tolerance)
            try:
                structure = self.bounds.applied(structure, point, found, F)
            except EmbeddingError:
                if self.region_given:
                    raise
                structure = replace(structure, map=self.bounds._watched(map))
        if self.bounds:
            assert structure.map
            taken = plant.state_labels + plant.input_labels
            map = watching(structure.map, self.region.inner, self.region.pinned, taken)
            structure = replace(structure, map=map)
        warn_of_lost_ranges(plant, rates is not None)
        keywords = {"dt": plant.dt, "name": plant.name if name is None else name, **plant._labels}
        if self.affine:
            return AffineLPVSystem(structure.about(np.zeros(len(chosen))), **keywords)
        return LPVLFRSystem(structure, w=plant._w, z=plant._z, **keywords)

    def _limits_all(self, nodes: Sequence[Node]) -> bool:
        """Whether all that the nodes depend on has a finite range. If not, enclosing is slow."""
        used = sorted({j for node in nodes for j in indices(node.mask)})
        return bool(np.isfinite(self.arguments[used]).all())

    def _chosen(self, factor: ChosenFactor) -> ChosenFactor:
        """Check a factor from `optimize_embedding`, unless it was chosen for this very problem."""
        f, center, box = self.function, self.center, self.arguments
        if not factor.was_chosen_for(f, center, box):
            try:
                checked_factor(factor, f, self.params, center, box, self.plant._w)
            except EmbeddingError as error:
                raise EmbeddingError(
                    "factor was chosen for another plant, params or point. Pass the same ones, or "
                    f"run optimize_embedding again. {str(error).partition(' Correct its')[0]}"
                ) from error
        return factor

    def _point(self, about: Any, factor: Any) -> Point:
        if isinstance(factor, ChosenFactor) and about is None:
            point = factor.point
            if (len(point.x), len(point.u)) == (self.plant.nstates, self.plant.ninputs):
                return choose_point(self.plant, self.f, (point.x, point.u), self.region)
        z0 = factor.center if isinstance(factor, Factorization) else None
        if z0 is not None and len(z0) != self.plant.nz:
            z0 = None  # The check of the factor reports its shape.
        if factor is not None and z0 is None and self.region.contains(np.zeros(self.plant.nz)):
            z0 = np.zeros(self.plant.nz)
        return choose_point(self.plant, self.f, about, self.region, z0)

    def _map(self, nodes: Sequence[Node]) -> Map:
        plant, point, m = self.plant, self.point, self.plant._matrices
        v = [var(i) for i in range(m.nx + m.nu)]
        if self.affine or not m.Dzw.any():
            deviations = [node - c for node, c in zip(v, [*point.x, *point.u], strict=True)]
            z = scalar_product(m.to_z, deviations)
            # Going by way of a large z0 would round a small z. A z0 of 0 must come out exactly.
            direct = zip(scalar_product(m.to_z, v), z, self.center, strict=True)
            signals = [plain if c else shifted for plain, shifted, c in direct]
        else:
            signals = plant._closed(self.f, scalar_product)[1][m.nx : m.nx + m.nz]
        return Map(
            StaticFunction(nodes, m.nz, self.function.variables),
            tuple(range(len(nodes))),
            StaticFunction(signals, len(v) + len(nodes)),
            tuple(plant._z),
        )


def warn_of_lost_ranges(plant: NLFRSystem, new_rates: bool) -> None:
    lost = [text for text in limits_of(plant).lost if not (new_rates and text.startswith("rates"))]
    if lost:
        warn(
            f"An embedding has new scheduling variables, so it does not keep the {', '.join(lost)} "
            f"that were set in {plant.name}. Set them on the result, with replace()."
        )
