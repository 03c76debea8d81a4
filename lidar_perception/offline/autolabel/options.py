"""The autolabeler's own settings, for the command and the node alike."""

from lidar_perception.core.settings import Group, setting


class AutolabelOptions(Group):
    """What to read, what labels it, and how far labels are carried."""

    lidar_topic: str = setting("", "The cloud topic, if there are several.")
    odom_topic: str = setting("", "The odometry topic, if there are several.")
    units: str = setting("", "The unit of the points, if it is not the metre: cm or mm.")
    bin_width: int = setting(0, "Floats a point in .bin files; 0 finds it from the values.", ge=0, le=8)
    camera_model: str = setting(
        "auto", "small, strong, a folder, an .onnx file or a hub model; auto takes camera.model, or else the best."
    )
    teacher: bool = setting(False, "Label from the points alone, with the model `accurate`, in place of cameras.")
    teacher_model: str = setting("", "Another teacher: the bundle of a PiLaNet or a LiLaNet.")
    max_heading_deg: float = setting(
        60.0, "Reject an image taken while the LiDAR looked further away than this.", unit="deg", gt=0.0, le=360.0
    )
    vote_sweeps: int = setting(30, "Earlier sweeps that vote, beside up to 10 later ones; 0 is off.", ge=0, le=300)
    spread_m: float = setting(
        0.0, "After voting, ground labels go on so far, and may leak over kerbs; 0 is off.", unit="m", ge=0.0, le=50.0
    )
    min_confidence: float = setting(0.6, "Less confident points stay unlabelled.", ge=0.0, le=1.0)
    boxes: str = setting("", "A CSV file of 3D boxes; {name} stands for each recording's name.")
    semantic_kitti: bool = setting(False, "Also write SemanticKITTI folders.")
