"""Triangles with surface properties, and the solids that scenes are built from."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lidar_perception.core.arrays import Doubles, Records

SURFACE = np.dtype([("label", "u1"), ("reflectance", "f4"), ("loss", "f4"), ("fuzz_m", "f4")])


@dataclass(frozen=True)
class Surface:
    """What a triangle is made of: its class, and how it returns a beam."""

    label: int
    reflectance: float  # 1 for matt white, and more for retroreflectors.
    loss: float = 0.0  # The share of beams that never return.
    fuzz_m: float = 0.0  # How far blades or twigs stand out from it, on average.


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles as (N, 3, 3) corners in metres, each with a `SURFACE` record."""

    triangles: Doubles
    surfaces: Records

    def placed(self, position: ArrayLike, yaw: float = 0.0) -> "Mesh":
        """A copy that is turned about z by `yaw` radians, and then moved to `position`."""
        cos = np.cos(yaw)
        sin = np.sin(yaw)
        turned = self.triangles.reshape(-1, 3) @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        return Mesh((turned + np.asarray(position)).reshape(-1, 3, 3), self.surfaces)

    def moved(self, mesh_to_world: Doubles) -> "Mesh":
        """A copy under a 4 x 4 transform."""
        corners = self.triangles.reshape(-1, 3) @ mesh_to_world[:3, :3].T + mesh_to_world[:3, 3]
        return Mesh(corners.reshape(-1, 3, 3), self.surfaces)


def painted(triangles: Doubles, surface: Surface) -> Mesh:
    """A mesh whose triangles all have one surface."""
    record = np.array([(surface.label, surface.reflectance, surface.loss, surface.fuzz_m)], SURFACE)
    return Mesh(triangles, record.repeat(len(triangles)))


def join(meshes: Iterable[Mesh]) -> Mesh:
    """One mesh with the triangles of all, in their order."""
    parts = list(meshes)
    triangles = np.concatenate([part.triangles for part in parts])
    surfaces = b"".join(part.surfaces.tobytes() for part in parts)  # For records, far quicker than concatenate.
    return Mesh(triangles, np.frombuffer(surfaces, SURFACE))


def sheet(grid: Doubles, surface: Surface) -> Mesh:
    """A surface through a (rows, columns, 3) grid of points."""
    return painted(grid_triangles(grid), surface)


def grid_triangles(grid: Doubles) -> Doubles:
    """Two triangles for each cell of a (rows, columns, fields) grid, as (N, 3, fields) corners."""
    rows, columns, fields = grid.shape
    corners = np.empty((rows - 1, columns - 1, 6, fields))
    corners[:, :, 0] = corners[:, :, 3] = grid[:-1, :-1]
    corners[:, :, 2] = corners[:, :, 4] = grid[1:, 1:]
    corners[:, :, 1] = grid[1:, :-1]
    corners[:, :, 5] = grid[:-1, 1:]
    return corners.reshape(-1, 3, fields)


def loft(rings: Doubles, surface: Surface) -> Mesh:
    """A closed solid through a (rings, corners, 3) stack of outlines."""
    # A further column closes each ring, and a further row at either end shrinks to its centre, which makes the caps.
    grid = np.empty((rings.shape[0] + 2, rings.shape[1] + 1, 3))
    grid[1:-1, :-1] = rings
    grid[1:-1, -1] = rings[:, 0]
    grid[0] = rings[0].mean(0)
    grid[-1] = rings[-1].mean(0)
    return sheet(grid, surface)


def box(centre: ArrayLike, size: ArrayLike, surface: Surface, top: tuple[float, float] = (1, 1)) -> Mesh:
    """A box along the axes. `top` scales its upper face in x and y, which makes roofs and wedges."""
    lower = np.array([[-0.5, -0.5, -0.5], [0.5, -0.5, -0.5], [0.5, 0.5, -0.5], [-0.5, 0.5, -0.5]])
    upper = lower * (*top, -1)
    return loft(np.array([lower, upper]) * np.asarray(size) + np.asarray(centre), surface)


def tube(start: ArrayLike, end: ArrayLike, radius: float, surface: Surface, taper: float = 1, sides: int = 8) -> Mesh:
    """A closed cylinder between two points. `taper` scales its radius at the end, so 0 makes a cone."""
    ends = np.array([start, end], np.float64)
    x, y, z = (ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0])
    flat = np.hypot(x, y)
    across = np.eye(3)[:2]  # Two unit vectors at right angles to the axis. These suit an upright one.
    if flat > 1e-9:
        across = np.array([[-y / flat, x / flat, 0], [-z * x / flat, -z * y / flat, flat]])
    outline = circle(sides) @ across * radius
    return loft(np.array([ends[0] + outline, ends[1] + outline * taper]), surface)


def ellipsoid(centre: ArrayLike, radii: ArrayLike, surface: Surface, sides: int = 8) -> Mesh:
    """An ellipsoid along the axes, or a ball if there is one radius."""
    latitude = np.linspace(-1, 1, sides // 2 + 3)[1:-1, None] * np.pi / 2
    rings = np.empty((len(latitude), sides, 3))
    rings[..., :2] = np.cos(latitude)[..., None] * circle(sides)
    rings[..., 2] = np.sin(latitude)
    return loft(rings * np.asarray(radii) + np.asarray(centre), surface)


def circle(corners: int) -> Doubles:
    """Evenly spaced (x, y) points on the unit circle."""
    angles = np.arange(corners) * 2 * np.pi / corners
    return np.column_stack([np.cos(angles), np.sin(angles)])
