"""The plan of a town's street. Places are named by `along` the road and `out` from its middle, in metres.

A side's cross-section is: the lane, a shoulder, the kerb, a margin, the sidewalk, and plots of land.
"""

from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from itertools import pairwise

import numpy as np

from lidar_perception.offline.simulation.route import Route
from lidar_perception.offline.simulation.street import BLOCK_M

SIDES = (-1, 1)  # Right and left.
CELL_M = 0.8  # Plots, bays and driveways begin and end at multiples of this.
SIDE_ROAD_M = 55.0
BAY_M = 2.1
_JUNCTION_SHARE = 0.5
_MOST_SKEW_RAD = 0.6
_WAVES = 6


class Stream(IntEnum):
    """The independent random numbers that one seed gives. Those below 10 are the drive's."""

    LAYOUT = 10
    JUNCTION = auto()
    PLOTS = auto()
    THINGS = auto()
    LANES = auto()
    TRAFFIC = auto()
    CROSSING = auto()
    SCANNER = auto()


class Shoulder(Enum):
    """What lies between the lane and the kerb, and its width in metres."""

    NONE = 0.2
    CYCLE_LANE = 1.6
    PARKING = 2.2
    SECOND_LANE = 3.3


class Use(Enum):
    """What a plot of land is used for."""

    TERRACE = auto()  # Houses that stand wall to wall, at the sidewalk or behind a forecourt.
    GARDEN = auto()
    CAR_PARK = auto()
    MEADOW = auto()
    WOOD = auto()


@dataclass(frozen=True)
class _District:
    """How a kind of district is built. The shares are in the order of `Shoulder` and of `Use`."""

    shoulders: tuple[float, ...]
    uses: tuple[float, ...]
    sidewalk_share: float
    widest_sidewalk_m: float
    verge_share: float
    steepest_bank: float
    people_gap_m: float


_DISTRICTS = (
    _District((0.35, 0.12, 0.38, 0.15), (0.6, 0.22, 0.1, 0.03, 0.05), 1.0, 5.5, 0.2, 0.03, 14),  # centre
    _District((0.62, 0.08, 0.27, 0.03), (0.06, 0.7, 0.05, 0.07, 0.12), 0.9, 3.0, 0.35, 0.12, 30),  # suburb
    _District((0.65, 0.1, 0.05, 0.2), (0.0, 0.15, 0.05, 0.3, 0.5), 0.45, 2.8, 0.85, 0.35, 60),  # outskirts
)
_DISTRICT_SHARES = 0.22, 0.53, 0.25


@dataclass(frozen=True)
class Profile:
    """The cross-section of one side. A margin that is no verge is paved like the sidewalk."""

    shoulder: Shoulder
    kerb_out_m: float
    kerb_height_m: float
    margin_m: float
    has_verge: bool
    sidewalk_m: float
    crossfall: float

    @property
    def plots_from_m(self) -> float:
        """How far behind the kerb the plots begin."""
        return self.margin_m + self.sidewalk_m


@dataclass(frozen=True)
class Junction:
    """A straight side road that leaves on one or both `sides`. It is `skew_rad` off the right angle."""

    along_m: float
    sides: tuple[int, ...]
    half_width_m: float
    skew_rad: float
    corner_radius_m: float

    def direction(self, side: int) -> tuple[float, float]:
        """The unit vector, as along and out, in which it leaves on that side."""
        return side * float(np.sin(self.skew_rad)), float(np.cos(self.skew_rad))


@dataclass(frozen=True)
class Plot:
    """A piece of land beside the road. Its first `driveway_m` are paved, and the kerb is lowered before them."""

    start_m: float
    stop_m: float
    use: Use
    setback_m: float
    driveway_m: float
    has_bay: bool


class Layout:
    """All that one seed decides for the whole street, and the junction and the plots of any block."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        rng = self.random(Stream.LAYOUT)
        self.route = Route(rng, bendiness=rng.random() ** 2, hilliness=rng.uniform(0, 1.5))
        self.route.lane_width_m = rng.uniform(2.7, 3.7)
        self.route.camber = rng.uniform(0.005, 0.035)
        self.district = _DISTRICTS[rng.choice(len(_DISTRICTS), p=_DISTRICT_SHARES)]
        self.profiles = {side: self._profile(rng) for side in SIDES}
        self.wave_rates = rng.normal(0, 1, (2, _WAVES))
        self.wave_phases = rng.uniform(0, 2 * np.pi, _WAVES)
        self.road_reflectance = rng.uniform(0.07, 0.3)
        self.paving_reflectance = self.road_reflectance * rng.uniform(0.8, 1.7)
        self.grass_reflectance = rng.uniform(0.25, 0.55)
        self.grass_m = rng.uniform(0.008, 0.04)
        self.is_marked = rng.random() < 0.55

    def random(self, stream: Stream, *indices: int) -> np.random.Generator:
        """The random numbers for one purpose and place, which do not depend on what was drawn before."""
        return np.random.default_rng([self._seed, stream, *(index % 2**32 for index in indices)])

    def junction(self, block: int) -> Junction | None:
        """The block's junction, if it has one."""
        rng = self.random(Stream.JUNCTION, block)
        if rng.random() > _JUNCTION_SHARE:
            return None
        return Junction(
            along_m=(block + rng.uniform(0.25, 0.75)) * BLOCK_M,
            sides=((-1,), (1,), SIDES)[rng.integers(3)],
            half_width_m=rng.uniform(2.4, 4.8),
            skew_rad=float(np.clip(rng.normal(0, 0.3), -_MOST_SKEW_RAD, _MOST_SKEW_RAD)),
            corner_radius_m=rng.uniform(2, 9),
        )

    def plots(self, block: int, side: int) -> list[Plot]:
        """The plots that fill one side of a block. Neighbours are often used alike."""
        rng = self.random(Stream.PLOTS, block, side)
        profile = self.profiles[side]
        has_room_for_bays = profile.margin_m > BAY_M and profile.shoulder is not Shoulder.PARKING
        cells = round(BLOCK_M / CELL_M)
        count = int(rng.integers(3, 6))
        shifts = np.pad(rng.integers(-2, 3, count - 1), 1)
        borders_m = block * BLOCK_M + (np.linspace(0, cells, count + 1).round() + shifts) * CELL_M
        plots: list[Plot] = []
        for start_m, stop_m in pairwise(borders_m):
            use = list(Use)[rng.choice(len(Use), p=self.district.uses)]
            if plots and rng.random() < 0.4:
                use = plots[-1].use
            driveway_share = {Use.GARDEN: 0.7, Use.TERRACE: 0.25, Use.CAR_PARK: 1}.get(use, 0.1)
            plot = Plot(
                start_m,
                stop_m,
                use,
                setback_m=max(rng.uniform(-4, 4), 0) if use is Use.TERRACE else rng.uniform(2.5, 10),
                driveway_m=CELL_M * int(rng.integers(4, 7)) * (rng.random() < driveway_share),
                has_bay=has_room_for_bays and rng.random() < 0.5,
            )
            plots.append(plot)
        return plots

    def _profile(self, rng: np.random.Generator) -> Profile:
        district = self.district
        shoulder = list(Shoulder)[rng.choice(len(Shoulder), p=district.shoulders)]
        has_sidewalk = rng.random() < district.sidewalk_share
        has_verge = not has_sidewalk or rng.random() < district.verge_share
        paved_margin_m = rng.uniform(2.2, 2.8) if rng.random() < 0.2 else 0.5
        return Profile(
            shoulder,
            kerb_out_m=self.route.lane_width_m + shoulder.value,
            kerb_height_m=rng.uniform(0.04, 0.16) if has_sidewalk else rng.uniform(0.0, 0.06),
            margin_m=rng.uniform(0.9, 4.5) if has_verge else paved_margin_m,
            has_verge=has_verge,
            sidewalk_m=rng.uniform(1.1, district.widest_sidewalk_m) * has_sidewalk,
            crossfall=rng.uniform(0, 0.03) if has_sidewalk else rng.uniform(-0.1, 0.05),
        )
