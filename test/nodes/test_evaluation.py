import json
import subprocess

from launch_plans import with_message_filters
from ros_probe import node_command, restamped, to_rclpy

from lidar_perception.io.cloud import stamp_of

STATUS = "evaluation_node: scores"


def test_live_scores_equal_those_of_evaluate_even_after_a_jump_back(probe, start, drive, tmp_path):
    command = node_command("evaluation_node", result=tmp_path / "scores.json")
    node = start(command, env=with_message_filters())
    probe.watched.append(node)
    topics = "/lidar_perception/points", "/lidar_perception/stixels", "/ground_truth"
    publishers = {topic: probe.publisher(topic) for topic in topics}
    probe.status(STATUS, lambda status, _: all(topic in status.message for topic in topics))

    truth = drive.messages["/ground_truth"]
    for later in range(1, 41):  # Unanswered, these fill the queue.
        publishers["/ground_truth"].publish(restamped(to_rclpy(truth[0]), stamp_of(truth[-1]) + later * 10**9))
    for topic in reversed(topics):
        for message in drive.messages[topic]:
            publishers[topic].publish(to_rclpy(message))
    probe.status(STATUS, lambda _, values: int(values["sweeps"]) == len(truth))
    assert node.stop() == 0

    offline = subprocess.check_output(["lidar-perception", "evaluate", drive.result, drive.truth, "--json"])
    live = json.loads((tmp_path / "scores.json").read_text())
    assert live.pop("received")["points"] == len(truth)
    assert live == {key: value for key, value in json.loads(offline).items() if key in live}
    assert live["miou"] > 0


def test_an_earlier_result_is_kept(start, tmp_path):
    result = tmp_path / "scores.json"
    result.write_text("earlier")
    node = start(node_command("evaluation_node", result=result))
    assert node.wait() == 2
    assert "overwrite" in node.log
    assert result.read_text() == "earlier"
