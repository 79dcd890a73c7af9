"""Decision sets with convex constraints beyond linear ones."""

from dataclasses import fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from testbed.model.arrays import Array, assign
from testbed.model.cones import Cones
from testbed.model.sets import Polyhedron


class ConvexSet(Polyhedron):
    """The points of `polyhedron` that also lie in `cones`, such as a norm ball or a variance cap.

    It is always in full form. Its bounds and rows are those of `polyhedron`, which contains it.
    """

    cones: Cones
    _polyhedron: Polyhedron

    def __init__(self, polyhedron: Polyhedron, cones: Cones) -> None:
        full = polyhedron.sized(cones.size)
        kept = {field.name: getattr(full, field.name) for field in fields(full)}
        assign(self, **kept | {"cones": cones.simplified()}, _polyhedron=full)

    def sized(self, size: int, what: str = "the set") -> Polyhedron:
        self.polyhedron.sized(size, what)
        return self

    @property
    def polyhedron(self) -> Polyhedron:
        return self._polyhedron

    @property
    def is_box(self) -> bool:
        return False

    @cached_property
    def conic_form(self) -> Cones:
        return Cones.intersection([self.polyhedron.conic_form, self.cones])

    def violations(self, points: Array) -> Array:
        distances = [self.cones.distance(point, np.ones(len(point))) for point in points]
        return np.maximum(self.polyhedron.violations(points), distances)

    def project(self, x: ArrayLike, scale: Array | None = None) -> Array:
        nearest = self.polyhedron.project(x, scale)
        if self.cones.surely_holds(nearest):
            return nearest
        metric = np.ones(len(nearest)) if scale is None else scale
        found = self.conic_form.nearest(np.asarray(x, dtype=float), metric)
        return self.polyhedron.project(found, scale)
