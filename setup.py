"""One description for pip and for colcon."""

from pathlib import Path

from setuptools import find_packages, setup

NAME = "lidar_perception"
NODES = ["perception_node", "camera_node", "realism_node", "autolabel_node", "evaluation_node"]


def shared(folder: str) -> list[tuple[str, list[str]]]:
    """Install a folder's files under share/, keeping their subfolders."""
    files = sorted(path for path in Path(folder).rglob("*") if path.is_file() and path.suffix != ".pyc")
    return [(f"share/{NAME}/{path.parent.as_posix()}", [path.as_posix()]) for path in files]


setup(
    name=NAME,
    version="0.1.0",
    description="Real-time semantic labels, Stixels and realism scores for LiDAR, with and without ROS 2",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={
        NAME: ["py.typed"],
        f"{NAME}.stages": ["signatures.json"],
        f"{NAME}.report": ["*.html", "*.css", "viewer/*.js"],
    },
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        *shared("launch"),
        *shared("config"),
        *shared("models"),
    ],
    install_requires=[
        "backports.zstd>=1.0; python_version < '3.14'",
        "dpkt>=1.9.8",
        "embreex>=2.17; platform_machine == 'x86_64'",  # Elsewhere the simulator casts its own rays.
        "lz4>=4.0",
        "numba>=0.60,<0.69",  # As in kernels/versions.py.
        "numpy>=1.26",
        "onnx>=1.16",
        "opencv-python-headless>=4.8",
        "openvino>=2025.2",
        "pillow>=9",
        "pydantic>=2.7",
        "pyyaml>=5.4",
        "rich>=13",
        "rosbags>=0.11",
        "scipy>=1.11",
        "small-gicp>=1.0.1",
        "typer>=0.16",
        "velodyne-decoder>=3.1; platform_machine in 'x86_64 aarch64'",
    ],
    extras_require={
        "train": ["scikit-learn>=1.3", "torch>=2.9"],
        "adapt": [
            "open3d-cpu>=0.19; platform_machine == 'x86_64'",
            "open3d>=0.18; platform_machine != 'x86_64'",
            "torch>=2.9",
        ],
        "autolabel": ["torch>=2.9", "transformers>=4.40"],
        "bench": ["fpsample>=0.3", "kiss-icp>=1.2", "pypatchworkpp>=1.0; platform_machine == 'x86_64'", "torch>=2.9"],
        "compare": ["scikit-learn>=1.3"],
        "draco": ["DracoPy>=2.2"],
        "formats": ["av>=12", "laspy[lazrs]>=2.5"],
        "view": ["rerun-sdk>=0.47,<0.48"],  # Its Python interface changes between minor releases.
        "ray": ["ray>=2.30"],
        "gpu": ["tensorrt>=10,<12; platform_machine == 'x86_64'", "pycuda>=2024.1"],
        "test": [
            "hypothesis",
            "import-linter>=2.18; python_version >= '3.11'",
            "mcap",
            "mypy",
            "onnxruntime",
            "open3d-cpu<0.20; platform_machine == 'x86_64'",  # Later ones need libusb, which pip cannot install.
            "pytest",
            "pytest-xdist",
            "requests",  # For ouster-sdk, which is installed without its requirements.
            "ruff",
            "selenium>=4.20",
            "types-PyYAML",
            "uv>=0.8",
        ],
    },
    entry_points={
        "console_scripts": [
            f"lidar-perception = {NAME}.cli.app:main",
            *(f"{node} = {NAME}.nodes.{node}:main" for node in NODES),
        ]
    },
    zip_safe=False,
)
