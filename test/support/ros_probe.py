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
    """A command that runs in its own session, with its output in a file."""

    def __init__(self, folder, command, **options):
        self._path = folder / f"process_{next(_numbers)}.log"
        with self._path.open("w") as log:
            self.popen = subprocess.Popen(
                list(map(str, command)), stdout=log, stderr=subprocess.STDOUT, start_new_session=True, **options
            )

    @property
    def log(self):
        """All that it has printed so far."""
        return self._path.read_text()

    def wait(self):
        """Its exit code, once it has ended."""
        return self.popen.wait(PATIENCE_S)

    def stop(self, number=signal.SIGINT):
        """Send a signal, and return the exit code."""
        self.popen.send_signal(number)
        return self.wait()

    def end(self):
        """End it by any means, and print its log for a failing test to show."""
        if self.popen.poll() is None:
            self.popen.send_signal(signal.SIGINT)
            try:
                self.popen.wait(20)
            except subprocess.TimeoutExpired:
                os.killpg(self.popen.pid, signal.SIGKILL)
                self.popen.wait()
        print(self.log)


def node_command(executable, namespace="/", remap=(), **parameters):
    """The command line that starts a node. Double underscores in a keyword stand for dots."""
    command = [executable, "--ros-args", "-r", f"__ns:={namespace}"]
    for rule in remap:
        command += ["-r", rule]
    if executable != "evaluation_node":
        parameters = {"inference__threads": 1} | parameters
    for name, value in parameters.items():
        command += ["-p", f"{name.replace('__', '.')}:={value}"]
    return command


class Probe:
    """A node that publishes, listens and calls services. `watched` processes must stay alive while it waits."""

    def __init__(self, node):
        self.node = node
        self.watched = []
        self.statuses = {}
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        node.create_subscription(
            DiagnosticArray, "/diagnostics", lambda got: self.statuses.update({s.name: s for s in got.status}), 10
        )

    def close(self):
        """Destroy the node."""
        self._executor.shutdown()
        self.node.destroy_node()

    def until(self, condition, repeat=None):
        """Spin until the condition gives something. `repeat` is called five times a second meanwhile."""
        deadline = time.monotonic() + PATIENCE_S
        due = 0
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
        """A publisher, once it has a subscriber."""
        publisher = self.node.create_publisher(kind, topic, qos)
        self.until(publisher.get_subscription_count)
        return publisher

    def status(self, name, condition=lambda status, values: True, repeat=None):
        """The next status of that name to meet the condition, and its values."""
        self.statuses.pop(name, None)

        def found():
            status = self.statuses.get(name)
            if status is None:
                return None
            values = {each.key: each.value for each in status.values}
            return (status, values) if condition(status, values) else None

        return self.until(found, repeat)

    def call(self, kind, service, request):
        """Call a service, and return its response."""
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        future = client.call_async(request)
        self.until(future.done)
        self.node.destroy_client(client)
        return future.result()

    def set(self, node, name, value):
        """Set a node's parameter, and return the verdict."""
        request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
        return self.call(SetParameters, f"{node}/set_parameters", request).results[0]

    def change(self, node, transition):
        """Request a lifecycle transition, and return whether it succeeded."""
        request = ChangeState.Request()
        request.transition.label = transition
        return self.call(ChangeState, f"{node}/change_state", request).success

    def state(self, node):
        """The name of a node's lifecycle state."""
        return self.call(GetState, f"{node}/get_state", GetState.Request()).current_state.label

    def exchange(self, publisher, message, received):
        """Send a message until an answer with its stamp has come. Discovery may lose the first ones."""
        seen = len(received)
        stamp_ns = stamp_of(message)
        answers = self.until(
            lambda: [each for each in received[seen:] if stamp_of(each) == stamp_ns],
            repeat=lambda: publisher.publish(message),
        )
        return answers[0]


def to_rclpy(message, kind=PointCloud2):
    """A rosbags message as an rclpy message."""
    return deserialize_message(bytes(serialise(message)), kind)


def restamped(message, stamp_ns):
    """The same message, after changing its stamp."""
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp_ns, 10**9)
    return message


def with_data(cloud, data):
    """The same message, after replacing its bytes."""
    cloud.data = array.array("B", data)
    return cloud


def assert_same_cloud(live, stored, atol=1e-5, *, without=()):
    """Assert that two clouds agree in their headers, and in all fields but those in `without`."""
    assert (stamp_of(live), live.header.frame_id) == (stamp_of(stored), stored.header.frame_id)
    ours = cloud_columns(live)
    theirs = cloud_columns(stored)
    assert list(ours) == list(theirs)
    for name in set(theirs) - set(without):
        np.testing.assert_allclose(ours[name], theirs[name], atol=atol, err_msg=name)
