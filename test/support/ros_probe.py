"""The far end of the node tests: real executables in their own processes, and a real node that talks to them."""

import array
import itertools
import os
import signal
import subprocess
import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2

from lidar_perception.io.cloud import cloud_columns, stamp_of
from lidar_perception.io.messages import serialise

PATIENCE_S = 300  # Only a failing test waits this long.
BEST_EFFORT = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_numbers = itertools.count()


class Process:
    def __init__(self, folder, command, **options):
        self._path = folder / f"process_{next(_numbers)}.log"
        with self._path.open("w") as log:
            self.popen = subprocess.Popen(
                list(map(str, command)), stdout=log, stderr=subprocess.STDOUT, start_new_session=True, **options
            )

    @property
    def log(self):
        return self._path.read_text()

    def wait(self):
        return self.popen.wait(PATIENCE_S)

    def stop(self, number=signal.SIGINT):
        self.popen.send_signal(number)
        return self.wait()

    def end(self):
        if self.popen.poll() is None:
            self.popen.send_signal(signal.SIGINT)
            try:
                self.popen.wait(20)
            except subprocess.TimeoutExpired:
                os.killpg(self.popen.pid, signal.SIGKILL)
                self.popen.wait()
        print(self.log)


def node_command(executable, namespace="/", remap=(), **parameters):
    """Double underscores in a keyword stand for dots."""
    command = [executable, "--ros-args", "-r", f"__ns:={namespace}"]
    command += [word for rule in remap for word in ("-r", rule)]
    if executable != "evaluation_node":
        parameters = {"inference__threads": 1} | parameters
    return command + [word for k, v in parameters.items() for word in ("-p", f"{k.replace('__', '.')}:={v}")]


class Probe:
    """`watched` processes must stay alive while it waits."""

    def __init__(self, node):
        self.node, self.watched, self.statuses = node, [], {}
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        node.create_subscription(
            DiagnosticArray, "/diagnostics", lambda got: self.statuses.update({s.name: s for s in got.status}), 10
        )

    def close(self):
        self._executor.shutdown()
        self.node.destroy_node()

    def until(self, condition, repeat=None):
        """Spin until the condition gives something. `repeat` is called five times a second meanwhile."""
        deadline, due = time.monotonic() + PATIENCE_S, 0
        while not (found := condition()):
            assert time.monotonic() < deadline, f"Waited in vain. Diagnostics: {self.statuses}"
            for process in self.watched:
                assert process.popen.poll() is None, process.log
            if repeat and time.monotonic() > due:
                repeat()
                due = time.monotonic() + 0.2
            self._executor.spin_once(0.02)
        return found

    def listen(self, topic, kind=PointCloud2, qos=100):
        """A list that fills with the topic's messages."""
        received = []
        self.node.create_subscription(kind, topic, received.append, qos)
        self.until(lambda: self.node.count_publishers(topic))
        return received

    def publisher(self, topic, kind=PointCloud2, qos=100):
        publisher = self.node.create_publisher(kind, topic, qos)
        self.until(publisher.get_subscription_count)
        return publisher

    def status(self, name, condition=lambda status, values: True, repeat=None):
        """The next status of that name to meet the condition, and its values."""
        self.statuses.pop(name, None)

        def found():
            status = self.statuses.get(name)
            values = status and {each.key: each.value for each in status.values}
            return status and condition(status, values) and (status, values)

        return self.until(found, repeat)

    def call(self, kind, service, request):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        future = client.call_async(request)
        self.until(future.done)
        self.node.destroy_client(client)
        return future.result()

    def set(self, node, name, value):
        request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
        return self.call(SetParameters, f"{node}/set_parameters", request).results[0]

    def change(self, node, transition):
        request = ChangeState.Request()
        request.transition.label = transition
        return self.call(ChangeState, f"{node}/change_state", request).success

    def state(self, node):
        return self.call(GetState, f"{node}/get_state", GetState.Request()).current_state.label

    def exchange(self, publisher, message, received):
        """Send a message until an answer with its stamp has come. Discovery may lose the first ones."""
        seen, stamp_ns = len(received), stamp_of(message)
        answers = self.until(
            lambda: [each for each in received[seen:] if stamp_of(each) == stamp_ns],
            repeat=lambda: publisher.publish(message),
        )
        return answers[0]


def to_rclpy(message, kind=PointCloud2):
    return deserialize_message(bytes(serialise(message)), kind)


def restamped(message, stamp_ns):
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp_ns, 10**9)
    return message


def with_data(cloud, data):
    cloud.data = array.array("B", data)
    return cloud


def assert_same_cloud(live, stored, atol=1e-5, *, without=()):
    assert (stamp_of(live), live.header.frame_id) == (stamp_of(stored), stored.header.frame_id)
    ours, theirs = cloud_columns(live), cloud_columns(stored)
    assert list(ours) == list(theirs)
    for name in set(theirs) - set(without):
        np.testing.assert_allclose(ours[name], theirs[name], atol=atol, err_msg=name)
