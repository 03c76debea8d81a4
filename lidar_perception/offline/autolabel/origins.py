"""Which models label a recording, and which the setting `commercial` leaves out."""

from lidar_perception.core.settings import Settings
from lidar_perception.io.provenance import Provenance
from lidar_perception.io.source import Recording
from lidar_perception.offline.autolabel.options import AutolabelOptions
from lidar_perception.offline.autolabel.task import Task
from lidar_perception.offline.autolabel.teacher import TeacherModel
from lidar_perception.offline.provenance import camera_origins, with_new_labels
from lidar_perception.stages.camera.recorded import attach_cameras
from lidar_perception.stages.segmentation.stage import origins_of


def provenance(task: Task, recording: Recording) -> Provenance:
    """What a result records of the models that labelled it. Call it once the recording has been read."""
    if isinstance(task.model, TeacherModel):
        models = origins_of(task.model.path)
    else:
        models = camera_origins(attach_cameras(recording, task.settings.camera), task.model.name)
    return with_new_labels([task.recording], models)


def lacks_camera_model(options: AutolabelOptions, settings: Settings) -> bool:
    """Whether `commercial` rules out the shipped camera models, and the user has named no other."""
    return settings.commercial and options.camera_model == "auto" and not settings.camera.model


def left_out(options: AutolabelOptions, settings: Settings) -> list[str]:
    """A sentence for each model that would label, but for its non-commercial terms."""
    if not settings.commercial or options.teacher_model:
        return []
    if options.teacher:
        return ["The non-commercial teacher `accurate` is left out."]
    if lacks_camera_model(options, settings):
        return ["The non-commercial camera models are left out, so a teacher labels from the points alone."]
    return []
