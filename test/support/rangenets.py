"""The RangeNet++ convention, point by point, and the files with which such a network comes."""

import math

import numpy as np
import yaml

MEANS = [12.12, 10.88, 0.23, -1.04, 0.21]
STDS = [12.32, 11.47, 6.91, 0.86, 0.16]


def range_image(xyz, intensity, rows, columns, up_deg, down_deg):
    """The normalised image, and each pixel's point or -1."""
    image = np.zeros((5, rows, columns), np.float32)
    owner = np.full((rows, columns), -1)
    ranges = np.linalg.norm(xyz.astype(float), axis=1)
    for index in np.argsort(-ranges):
        x, y, z = xyz[index].tolist()
        from_top = (up_deg - math.degrees(math.asin(z / ranges[index]))) / (up_deg - down_deg)
        from_behind = (180 - math.degrees(math.atan2(y, x))) / 360
        row = min(max(math.floor(from_top * rows), 0), rows - 1)
        column = min(math.floor(from_behind * columns), columns - 1)
        image[:, row, column] = (np.array([ranges[index], x, y, z, intensity[index]]) - MEANS) / STDS
        owner[row, column] = index
    return image, owner


def write_configs(folder, names, rows, columns, up_deg, down_deg):
    """Write both YAML files, for outputs of these names. The first is ignored."""
    size = {"width": columns, "height": rows}
    sensor = {"name": "any", "fov_up": up_deg, "fov_down": down_deg, "img_prop": size}
    architecture = {"train": {"lr": 0.01}, "dataset": {"sensor": sensor | {"img_means": MEANS, "img_stds": STDS}}}
    data = {
        "labels": {10 * output: name for output, name in enumerate(names)},
        "color_map": {10 * output: [output, 0, 200] for output in range(len(names))},
        "learning_map": {10 * output: output for output in range(len(names))},
        "learning_map_inv": {output: 10 * output for output in range(len(names))},
        "learning_ignore": {output: output == 0 for output in range(len(names))},
        "split": {"train": [0]},
    }
    (folder / "arch_cfg.yaml").write_text(yaml.safe_dump(architecture))
    (folder / "data_cfg.yaml").write_text(yaml.safe_dump(data))
    return folder / "arch_cfg.yaml", folder / "data_cfg.yaml"
