"""Every setting, defined once for `--config` files, node parameters and the docs."""

import re
from collections.abc import Iterable
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

_BOX_LIMITS = 6
_HIGHEST_COST = 100

# Where a platform's defaults differ from a car's, which the fields below have.
PLATFORM_DEFAULTS: dict[str, dict[str, dict[str, object]]] = {
    "car": {},
    "robot": {
        "obstacles": {"vehicle_height_m": 1.5, "max_step_m": 0.08},
        "map": {"cell_m": 0.1, "costs": "sidewalk: 1, road: 40, terrain: 70"},
    },
    "fixed": {
        "obstacles": {"vehicle_height_m": 4.5},
        "map": {"cell_m": 0.25},
    },
}


def setting(default: object, description: str, *, unit: str = "", live: bool = False, **limits: Any) -> Any:
    """A field with its documentation. A `live` one can be changed between sweeps."""
    return Field(default, description=description, json_schema_extra={"unit": unit, "live": live}, **limits)


class Group(BaseModel):
    """Settings that belong together. They are frozen, and an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class InferenceSettings(Group):
    """How the networks run."""

    backend: Literal["auto", "tensorrt", "cpu"] = setting(
        "auto", "What runs the networks; auto takes TensorRT where it works."
    )
    precision: Literal["auto", "fp32", "fp16", "int8"] = setting(
        "auto", "Arithmetic of the networks; auto takes the fastest that keeps the labels."
    )
    threads: int = setting(0, "CPU threads; 0 takes one per core, at most 8.", ge=0, le=256)


class DeskewSettings(Group):
    """How points are corrected for the vehicle's motion."""

    enabled: bool = setting(True, "Correct each point for the vehicle's motion.", live=True)
    time_from_azimuth: bool = setting(
        False, "Derive times for clouds that have none: one turn that ends at the stamp.", live=True
    )
    sweep_period_s: float = setting(0.1, "Duration of that turn.", unit="s", live=True, gt=0.0, le=1.0)


class OdometrySettings(Group):
    """When the motion is estimated from the sweeps."""

    enabled: bool = setting(True, "Check the motion against the sweeps; estimate it if missing or wrong.", live=True)


class BodySettings(Group):
    """Which returns are the vehicle's own."""

    detect: bool = setting(True, "Find the roof unless a box is given, and name what travels along.", live=True)
    box: str = setting(
        "",
        "The body in base_frame, as one or more boxes of x_min, x_max, y_min, y_max, z_min, z_max.",
        unit="m",
        live=True,
    )
    min_range_m: float = setting(0.0, "Nearer returns count as the body.", unit="m", live=True, ge=0.0, le=100.0)

    @field_validator("box", mode="before")
    @classmethod
    def _check_box(cls, box: object) -> str:
        """Bring text, a list of numbers or a list of boxes into one form."""
        words = _words(box)
        limits = [float(each) for each in words]
        pairs_rise = all(lower < upper for lower, upper in zip(limits[::2], limits[1::2], strict=False))
        if len(words) % _BOX_LIMITS or not pairs_rise:
            raise ValueError("give six numbers a box, as x_min, x_max, y_min, y_max, z_min, z_max, each pair rising")
        return "; ".join(", ".join(words[first : first + _BOX_LIMITS]) for first in range(0, len(words), _BOX_LIMITS))


def _words(value: object) -> list[str]:
    """The numbers in a text or in nested lists, each as it was written."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [word for part in value for word in _words(part)]
    return re.findall(r"[^\s,;\[\]]+", str(value).replace("\N{MINUS SIGN}", "-"))


class SegmentationSettings(Group):
    """How the network's scores become labels."""

    caution: float = setting(
        0.0, "Above 0, a point takes a parent class unless a child has this share of it.", live=True, ge=0.0, le=0.99
    )
    second_pass: bool = setting(False, "Run LiLaNet again for points that others hide in the image.", live=True)


class FusionSettings(Group):
    """How earlier sweeps and cameras count in the labels."""

    temporal: bool = setting(True, "Join each sweep's classes with earlier sweeps', where they line up.", live=True)
    earlier_weight: float = setting(0.75, "The most that earlier sweeps count.", live=True, ge=0.0, le=0.95)
    camera_weight: float = setting(
        1.0, "Weight of the cameras in the points' classes; 0 keeps the LiDAR's.", live=True, ge=0.0, le=100.0
    )


class StixelSettings(Group):
    """The weights of the Stixels' energy."""

    geometry_weight: float = setting(1.0, "Weight of the LiDAR's geometry.", live=True, ge=0.0, le=100.0)
    lidar_weight: float = setting(1.0, "Weight of the LiDAR's classes.", live=True, ge=0.0, le=100.0)
    camera_weight: float = setting(
        1.0, "Weight of the cameras' classes; raise it for a strong network.", live=True, ge=0.0, le=100.0
    )
    stixel_cost: float = setting(2.5, "Energy of one more Stixel; more gives fewer.", live=True, gt=0.0, le=1000.0)


class ObstacleSettings(Group):
    """What the vehicle can drive over, and the shapes of `scan` and `grid`."""

    vehicle_height_m: float = setting(2.0, "What hangs higher does not block.", unit="m", live=True, gt=0.0, le=20.0)
    max_step_m: float = setting(0.18, "The highest step to drive over.", unit="m", live=True, ge=0.03, le=2.0)
    max_slope_deg: float = setting(25.0, "The steepest slope to drive on.", unit="deg", live=True, ge=1.0, le=45.0)
    drop_specks: bool = setting(True, "Ignore specks in mid-air, as from snow, spray or an antenna.", live=True)
    scan_bearings: int = setting(720, "Bearings of `scan`; at most the LiDAR's columns.", live=True, ge=90, le=4096)
    grid_cell_m: float = setting(0.2, "Side of a cell of `grid`.", unit="m", live=True, ge=0.02, le=2.0)
    grid_cells: int = setting(300, "Cells along each side of `grid`.", live=True, ge=10, le=2000)


class MapSettings(Group):
    """The shape of `map`, and what its ground costs."""

    enabled: bool = setting(True, "Remember the surroundings. Without it there is no `map`, and `scan` has no memory.")
    cell_m: float = setting(0.2, "Side of a cell of `map`.", unit="m", ge=0.05, le=1.0)
    cells: int = setting(400, "Cells along each side of `map`.", ge=50, le=2000)
    costs: str = setting(
        "road: 0, sidewalk: 60, terrain: 80",
        "The ground's cost by class, from 0 to 100, which is lethal. Other ground costs 50.",
        live=True,
    )

    @field_validator("costs", mode="before")
    @classmethod
    def _check_costs(cls, costs: object) -> str:
        """Bring text or a mapping into one form."""
        return ", ".join(f"{name}: {cost}" for name, cost in costs_by_name(costs).items())


def costs_by_name(costs: object) -> dict[str, int]:
    """The costs in a mapping, or in a text such as "road: 0, sidewalk: 60"."""
    if isinstance(costs, dict):
        costs = ", ".join(f"{name}: {cost}" for name, cost in costs.items())
    found = {}
    for entry in filter(str.strip, re.split(r"[,;\n]", str(costs).strip("{} \n"))):
        pair = re.fullmatch(r"\s*(\w+)\s*[:=]\s*(\d+)(\.0*)?\s*", entry)
        if pair is None or int(pair[2]) > _HIGHEST_COST:
            raise ValueError("give each class a whole cost from 0 to 100, as in 'road: 0, sidewalk: 60'")
        found[pair[1]] = int(pair[2])
    return found


class ObjectSettings(Group):
    """Which objects are published, and what classifies them."""

    min_existence: float = setting(0.5, "How sure an object must be to be published.", live=True, ge=0.0, le=1.0)
    coast_s: float = setting(0.3, "How long a hidden object is still published.", unit="s", live=True, ge=0.0, le=1.2)
    moving_m_s: float = setting(0.5, "Slower objects count as standing.", unit="m/s", live=True, ge=0.1, le=10.0)
    classifier: bool = setting(True, "Classify whole objects with a model; without it, their size is checked.")
    model: str = setting("", "Folder of that model's bundle; empty takes the shipped one.")


class CameraSettings(Group):
    """Which cameras are used, and how."""

    enabled: bool = setting(True, "Use the cameras that are found.")
    topics: str = setting("", "Image topics, comma-separated, each IMAGE or IMAGE=CAMERA_INFO; empty takes all.")
    images: Literal["auto", "raw", "rectified"] = setting(
        "auto", "Raw images follow K and D, rectified ones R and P; auto looks for rect in the topic.", live=True
    )
    model: str = setting("", "A camera bundle's folder, or an .onnx file of Cityscapes classes; empty takes ours.")
    label_ids: Literal["lidar_perception", "cityscapes_train_ids", "cityscapes_label_ids"] = setting(
        "lidar_perception", "The numbering in label images from other nodes.", live=True
    )
    max_offset_s: float = setting(0.15, "An image further from the sweep is late.", unit="s", live=True, gt=0.0, le=1.0)
    rolling_shutter_s: float = setting(
        0.0, "Time from an image's first row, at its stamp, to its last.", unit="s", live=True, ge=0.0, le=0.2
    )
    occlusion_handling: bool = setting(True, "Distrust the camera at hidden points and at borders.", live=True)
    reduce: bool = setting(True, "Save time: decode JPEG smaller, and skip the rows above the LiDAR's view.")
    check_calibration: bool = setting(True, "Leave out a camera whose classes miss the LiDAR's.", live=True)


class RealismSettings(Group):
    """Whether realism is scored, and by which model."""

    enabled: bool = setting(True, "Score realism and anomalies.")
    model: str = setting("", "Folder of a realism bundle; empty takes the shipped one.")


class HealthSettings(Group):
    """How readily a sensor fault is raised."""

    calibration: str = setting("", "The file that `health calibrate` wrote; empty takes general limits.")
    sensitivity: float = setting(
        1.0, "Multiplies the readings of noise, spray and blockage; 0 finds none.", live=True, ge=0.0, le=100.0
    )
    hold_s: float = setting(
        0.4, "How long a fault lasts before it is raised or cleared.", unit="s", live=True, ge=0.0, le=600.0
    )


class Settings(Group):
    """Every setting of the pipeline. Each has a default."""

    format_version: int = Field(default=1, ge=1, le=1)
    sensor: str = setting("auto", "A preset's name, a sensor YAML file, or auto to recognise it from the data.")
    model: str = setting("", "A bundle's folder, `accurate`, `open` or a field's class map; empty takes the default.")
    commercial: bool = setting(False, "Load no model whose terms are non-commercial; the default becomes `open`.")
    base_frame: str = setting("base_link", "The vehicle's frame: z up, origin on the ground.")
    platform: Literal["auto", "car", "robot", "fixed"] = setting(
        "auto", "What carries the LiDAR. It gives other defaults; auto chooses from the mounting."
    )
    inference: InferenceSettings = InferenceSettings()
    deskew: DeskewSettings = DeskewSettings()
    odometry: OdometrySettings = OdometrySettings()
    body: BodySettings = BodySettings()
    segmentation: SegmentationSettings = SegmentationSettings()
    fusion: FusionSettings = FusionSettings()
    stixels: StixelSettings = StixelSettings()
    obstacles: ObstacleSettings = ObstacleSettings()
    map: MapSettings = MapSettings()
    objects: ObjectSettings = ObjectSettings()
    camera: CameraSettings = CameraSettings()
    realism: RealismSettings = RealismSettings()
    health: HealthSettings = HealthSettings()
