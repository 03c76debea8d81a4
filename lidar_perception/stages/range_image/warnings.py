"""What a user should know about a sweep's range image and ground."""

from collections.abc import Iterator

from lidar_perception.stages.range_image.mounting import Mounting
from lidar_perception.stages.range_image.projection import RangeImage

_MOST_OUTSIDE = 0.05
_SPARSE_FILL = 0.05


def range_image_warnings(image: RangeImage, mounting: Mounting, base_frame: str) -> Iterator[str]:
    """What is doubtful about the sensor's geometry, place or height, each with its remedy."""
    name = image.sensor.name
    if image.outside > _MOST_OUTSIDE:
        yield f"Many points lie outside the beams or the field of view of {name}. Check the sensor setting."
    if image.fill < _SPARSE_FILL:
        yield f"The range image of {name} is nearly empty. Check the sensor setting and the driver's filters."
    if mounting.located_by == "guess":
        yield (
            "The cloud is in the vehicle's frame, and its rays do not show where the LiDAR is. "
            "Publish the LiDAR's frame on tf, with lidar in its name, or the cloud in that frame."
        )
    remedy = f"Publish the transform from {base_frame} to the LiDAR."
    if mounting.located_by == "axes" and mounting.source != "tf":
        up = "x" if mounting.sensor_in_cloud[0, 2] else "-y"
        yield f"The cloud's z axis seems to point forward, so {up} is taken for up unless tf says otherwise. {remedy}"
    if mounting.doubt == "ceiling":
        yield f"What is taken for the ground may be a ceiling, seen by a LiDAR that stands on its head. {remedy}"
    if mounting.doubt == "little":
        yield f"Little of the floor is in view, so the LiDAR's height and tilt are in doubt. {remedy}"
    if mounting.source == "assumed":
        yield f"No ground is visible and tf gives no height, so {mounting.height_m} m is assumed. {remedy}"
