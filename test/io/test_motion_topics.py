import pytest

from lidar_perception.io.motion_topics import motion_topics

TYPES = {
    "tf": "tf2_msgs/msg/TFMessage",
    "odom": "nav_msgs/msg/Odometry",
    "imu": "sensor_msgs/msg/Imu",
    "points": "sensor_msgs/msg/PointCloud2",
}


def chosen(lidar, topics):
    names = [lidar, *topics.split()]
    types = {name: next(kind for word, kind in TYPES.items() if word in name.split("/")[-1]) for name in names}
    return motion_topics(lidar, types)


@pytest.mark.parametrize(
    ("lidar", "own", "others"),
    [
        ("/a/points", "/a/tf /a/tf_static /a/odom /a/imu", "/b/tf /b/tf_static /b/odom /b/imu /b/points"),
        ("/fleet/b/top/points", "/fleet/b/tf /fleet/b/wheels/odom", "/fleet/a/tf /fleet/a/odom"),
        ("/a/points", "/a/tf /a/tf_static", "/ab/tf /ab/odom /tf /tf_static /odom"),
        ("/a/points", "/a/tf_static /a/odom", "/b/tf_static /b/tf /b/odom"),
        ("/points", "/tf /tf_static /odom", "/b/tf /b/tf_static /b/odom"),
        ("/a/points", "", "/b/tf /b/odom /b/points"),
        ("/a/points", "/a/tf /tf_static", "/b/tf"),
        ("/a/points", "/tf /tf_static /a/odom", "/b/odom"),
        ("/points", "/car/tf /car/tf_static /car/odom", ""),
        ("/ouster/points", "/tf /tf_static /ouster/tf_static /camera/tf_static /odom", "/ouster/odom /camera/points"),
        ("a/points", "a/tf a/odom", "b/tf b/odom"),
    ],
)
def test_a_lidar_gets_its_own_robots_topics(lidar, own, others):
    assert set(chosen(lidar, f"{others} {own}").all) == set(own.split())


def test_odometries_that_are_equally_near_stay_undecided():
    topics = chosen("/points", "/wheels/odom /visual/odom /ground_truth/odom")
    assert topics.odometry is None
    assert topics.undecided == ("/visual/odom", "/wheels/odom")
