"""What all nodes share: the lifecycle, parameters, a log and diagnostics."""

import logging
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any, Generic

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from lidar_perception.core.allocator import settle_memory
from lidar_perception.core.errors import InputError
from lidar_perception.nodes.definitions import PARAMETERS
from lidar_perception.nodes.diagnostics import ERROR, Status, diagnostics_message
from lidar_perception.nodes.log import Log
from lidar_perception.nodes.parameters import Parameters, SettingsT

_HEARTBEAT_S = 0.2
_DIAGNOSTICS_PERIOD_S = 1.0
_DIAGNOSTICS_DEPTH = 10
_OUTPUT_DEPTH = 5
_LASTING_ERROR = 4  # Reports in a row, which is longer than a driver or a player takes to start.


class ManagedNode(LifecycleNode, Generic[SettingsT]):  # type: ignore[misc]
    """A lifecycle node with checked parameters, a log and diagnostics.

    A subclass acquires things in `load` and `start`, and puts their release on the stacks `loaded` and `started`.
    """

    def __init__(self, name: str, model: type[SettingsT]) -> None:
        super().__init__(name)
        self.log = Log(self.get_logger())
        logging.getLogger("lidar_perception").addHandler(self.log)
        self.loaded = ExitStack()
        self.started = ExitStack()
        self._checked_parameters = Parameters(self, model, PARAMETERS[name])
        self._wall_clock = Clock(clock_type=ClockType.STEADY_TIME)  # Runs on when simulated time stands still.
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", _DIAGNOSTICS_DEPTH)
        self._failure: Exception | None = None
        self._starting = False
        self._finished = False
        self._errors_in_a_row = 0
        self.create_timer(_HEARTBEAT_S, lambda: None, clock=self._wall_clock)  # Lets Python see signals.

    @property
    def settings(self) -> SettingsT:
        """The parameters' present values."""
        return self._checked_parameters.settings

    def load(self) -> None:
        """Acquire what lasts from configuration to cleanup. Everything slow happens here."""
        raise NotImplementedError

    def start(self) -> None:
        """Acquire what lasts while the node is active, such as its subscriptions."""
        raise NotImplementedError

    def statuses(self) -> Iterable[Status]:
        """The state of the node's parts, for the diagnostics."""
        raise NotImplementedError

    def output(self, kind: type, topic: str) -> Any:
        """A publisher that lasts until cleanup. It is reliable, which serves both kinds of subscriber."""
        publisher = self.create_publisher(kind, topic, _OUTPUT_DEPTH)
        self.loaded.callback(self.destroy_publisher, publisher)
        return publisher

    def every(self, period_s: float, action: Callable[[], None]) -> None:
        """Repeat an action while the node is active."""
        timer = self.create_timer(period_s, action, clock=self._wall_clock)
        self.started.callback(self.destroy_timer, timer)

    def finish(self, failure: Exception | None = None) -> None:
        """End the process, from any thread."""
        self._failure = failure
        self._finished = True

    def start_unless_managed(self) -> None:
        """Configure and activate the node if `autostart` is set, and raise what goes wrong in that."""
        if not self.settings.autostart:
            return
        self._starting = True
        for transition in (self.trigger_configure, self.trigger_activate):
            transition()
            if self._failure:
                raise self._failure
        self._starting = False

    def spin_until(self, stop: Callable[[], bool]) -> None:
        """Run the callbacks until `stop` says so or the node finishes. A callback that fails costs only itself."""
        executor = SingleThreadedExecutor()
        executor.add_node(self)
        while not stop() and not self._finished:
            try:
                executor.spin_once()
            except Exception as error:  # Such as a request for a transition that this state does not have.
                self.log.fault("A callback failed.", error)
        if self._failure:
            raise self._failure

    def close(self) -> None:
        """Release everything, in whatever state the node is."""
        with self.loaded:
            self.started.close()
        logging.getLogger("lidar_perception").removeHandler(self.log)
        self.destroy_node()

    def on_configure(self, state: object) -> Any:
        """Load, and from then on let only the live parameters change."""
        outcome = self._attempt(self.load, undo=self.loaded)
        settle_memory()
        self._checked_parameters.in_use = outcome == TransitionCallbackReturn.SUCCESS
        return outcome

    def on_activate(self, state: object) -> Any:
        """Start, and publish diagnostics from then on."""
        outcome = self._attempt(self.start, undo=self.started)
        if outcome == TransitionCallbackReturn.SUCCESS:
            self.every(_DIAGNOSTICS_PERIOD_S, self.report)
            self.log.info("Active.")
        return outcome

    def on_deactivate(self, state: object) -> Any:
        """Release what `start` acquired."""
        return self._attempt(self.started.close, undo=self.started)

    def on_cleanup(self, state: object) -> Any:
        """Release what `load` acquired, and let all parameters change again."""
        self._checked_parameters.in_use = False
        return self._attempt(self.loaded.close, undo=self.loaded)

    def on_shutdown(self, state: object) -> Any:
        """Deactivate and clean up."""
        self.on_deactivate(state)
        return self.on_cleanup(state)

    def _attempt(self, step: Callable[[], None], *, undo: ExitStack) -> Any:
        """Run a transition's step, and return its outcome. A failure is reported here, since rclpy would swallow it."""
        try:
            step()
        except Exception as error:
            undo.close()
            if self._starting:
                self._failure = error
            elif isinstance(error, InputError):
                self.get_logger().error(str(error))
            else:
                self.log.fault("The transition failed.", error)
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def report(self) -> None:
        """Publish the diagnostics. Only the executor's thread may call this."""
        statuses = list(self.statuses())
        self._diagnostics.publish(diagnostics_message(self, statuses))
        errors = [status for status in statuses if status.severity == ERROR]
        self._errors_in_a_row = self._errors_in_a_row + 1 if errors else 0
        if self._errors_in_a_row >= _LASTING_ERROR:
            for status in errors:
                self.log.warning(status.message)
