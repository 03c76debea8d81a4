"""The names that labelling tools and data sets give to boxes, and our class for each."""

import re

from lidar_perception.core.classes import LIDAR_CLASSES, NAMES, PARENT_CLASSES, Label
from lidar_perception.core.documents import suggestion

# The names in SUSTechPOINTS, KITTI, SemanticKITTI, nuScenes and Waymo, with their spellings.
_USUAL_NAMES = {
    Label.UNLABELED: "DontCare Ignore",
    Label.PERSON: "Pedestrian Child Adult RoadWorker ConstructionWorker PoliceOfficer PersonSitting",
    Label.RIDER: "Cyclist Bicyclist Motorcyclist BicycleRider MotorcycleRider MotorcyleRider ScooterRider",
    Label.SMALL_VEHICLE: "Car Van SUV Pickup PoliceCar TourCar",
    Label.LARGE_VEHICLE: (
        "Truck Lorry Bus Tram Train OnRails Trailer LongVehicle OtherVehicle ConstructionVehicle ConcreteTruck "
        "Excavator Crane Bulldozer RoadRoller"
    ),
    Label.TWO_WHEELER: "Bicycle Bike Motorcycle Motorbike Motor Moped Scooter BicycleGroup",
    Label.CONSTRUCTION: "Barrier TrafficBarrier Building Fence",
    Label.TRAFFIC_SIGN: "Sign",
    Label.VEHICLE: "ForkLift Tricycle Trimotorcycle FreightTricycle",
    Label.DYNAMIC_OBSTACLE: "Misc Animal Stroller BabyCart Cart PlatformCart ConstructionCart",
    Label.STATIC_OBSTACLE: "Cone TrafficCone RoadBarrel FireHydrant TrashCan SafetyTriangle SaftyTriangle",
    Label.OBSTACLE: "Unknown",
}
_WRITTEN_NAMES: dict[int, str] = {
    Label.PERSON: "Pedestrian",
    Label.RIDER: "BicycleRider",
    Label.SMALL_VEHICLE: "Car",
    Label.LARGE_VEHICLE: "Truck",
    Label.TWO_WHEELER: "Bicycle",
    Label.DYNAMIC_OBSTACLE: "Misc",
}


def _letters(name: str) -> str:
    return re.sub(r"[\W\d_]", "", name.lower())


_CLASSES = {name: NAMES.index(name) for name in (*LIDAR_CLASSES, *PARENT_CLASSES, NAMES[Label.UNLABELED])}
_CLASSES |= {name: int(label) for label, names in _USUAL_NAMES.items() for name in names.split()}
_BY_LETTERS = {_letters(name): label for name, label in _CLASSES.items()}


def box_class(name: str) -> int:
    """The id of a class, by our name or a usual one. Only its letters count. A ValueError gives the remedy."""
    if _letters(name) not in _BY_LETTERS:
        near = suggestion(name, _CLASSES)
        raise ValueError(near if near.endswith("?") else suggestion(name, LIDAR_CLASSES))
    return _BY_LETTERS[_letters(name)]


def usual_name(label: int) -> str:
    """The name under which labelling tools know one of our classes. `box_class` reads it back."""
    return _WRITTEN_NAMES.get(label, NAMES[label])
