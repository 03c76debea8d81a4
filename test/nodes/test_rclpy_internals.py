"""Three things that the nodes need of rclpy, and that it does not promise. Run these first on a new distribution."""

from rclpy.serialization import deserialize_message
from std_msgs.msg import Int32

from lidar_perception.nodes.inputs import _NeverExecuted


def test_values_of_undeclared_parameters_can_be_seen(ros):
    """nodes/parameters.py names misspelt parameters from them."""
    node = ros.create_node("misspelt", cli_args=["--ros-args", "-p", "stixel.widht:=3"])
    try:
        assert {name: each.value for name, each in node._parameter_overrides.items()} == {"stixel.widht": 3}
    finally:
        node.destroy_node()


def test_the_executor_leaves_a_group_alone_and_its_handle_gives_raw_messages(probe):
    """nodes/inputs.py drains fast topics so."""
    executed = []
    taken = []
    batched = probe.node.create_subscription(
        Int32, "/numbers", executed.append, 10, callback_group=_NeverExecuted(), raw=True
    )
    publisher = probe.publisher("/numbers", Int32)
    witness = probe.listen("/numbers", Int32)
    probe.until(lambda: publisher.get_subscription_count() == 2)
    for number in range(3):
        publisher.publish(Int32(data=number))
    probe.until(lambda: len(witness) == 3)

    def take():
        with batched.handle:
            while (found := batched.handle.take_message(batched.msg_type, True)) is not None:
                taken.append(found[0])
        return executed or len(taken) == 3

    probe.until(take)
    assert not executed
    assert [deserialize_message(raw, Int32).data for raw in taken] == [0, 1, 2]
    batched.callback(taken[0])
    assert executed == taken[:1]
