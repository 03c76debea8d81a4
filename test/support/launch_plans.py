"""What a launch file would start, read without `launch`, which is not on PyPI. The processes are the real ones."""

import builtins
import copy
import os
import tempfile
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import yaml
from ament_index_python import get_package_prefix

LAUNCH_FILES = Path(__file__).parents[2] / "launch"


def with_message_filters():
    """The environment for an `evaluation_node`."""
    if find_spec("message_filters"):
        return dict(os.environ)
    folders = os.environ.get("PYTHONPATH"), str(Path(__file__).with_name("without_upstream"))
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, folders))}


class _Call:
    """Notes how a class of `launch` or `launch_ros` was called."""

    def __init__(self, *arguments, **options):
        self.kind = type(self).__name__
        self.arguments = arguments
        self.options = options


def _import(name, scope=None, local=None, names=(), level=0):
    if name.partition(".")[0] in ("launch", "launch_ros"):
        return SimpleNamespace(**{each: type(each, (_Call,), {}) for each in names})
    return builtins.__import__(name, scope, local, names, level)


class Plan:
    """What a launch command would do.

    `commands` and `on_exit` are by process name. `on_any_exit` has the handlers for every process.
    `foreign` has the arguments, namespace and parameters of other packages' launch files, by their paths.
    """

    def __init__(self, line, folder):
        name, *words = line.split()
        self.context = SimpleNamespace(launch_configurations=dict(w.split(":=") for w in words), is_shutdown=False)
        self.commands = {}
        self.on_exit = {}
        self.on_any_exit = []
        self.foreign = {}
        self._group = SimpleNamespace(remappings=(), namespace="", parameters={})
        self._folder = folder
        self._declared = set()
        self._read(LAUNCH_FILES / name)
        assert self.context.launch_configurations.keys() == self._declared

    def exited(self, name, code):
        """The kinds of the actions that follow when a process exits with this code."""
        event = SimpleNamespace(process_name=name, returncode=code)
        handlers = filter(None, [*self.on_any_exit, self.on_exit[name]])
        return [action.kind for handler in handlers for action in handler(event, self.context) or ()]

    def _read(self, path):
        scope = {"__file__": str(path), "__builtins__": vars(builtins) | {"__import__": _import}}
        exec(compile(Path(path).read_text(), path, "exec"), scope)
        for action in scope["generate_launch_description"]().arguments[0]:
            self._take(action)

    def _take(self, action):
        given = self.context.launch_configurations
        options = action.options
        match action.kind, action.arguments:
            case "DeclareLaunchArgument", [name]:
                self._declared.add(name)
                given[name] = given[name] if name in given else options["default_value"]
                assert given[name] in (options.get("choices") or [given[name]])
            case "OpaqueFunction", []:
                for each in options["function"](self.context):
                    self._take(each)
            case "GroupAction", [actions]:
                outer = self._group
                self._group = copy.deepcopy(outer)
                for each in actions:
                    self._take(each)
                self._group = outer
            case "SetRemap", [source, target]:
                self._group.remappings += ((source, target),)
            case "SetParameter", [name, value]:
                self._group.parameters[name] = value
            case "PushRosNamespace", [namespace]:
                self._group.namespace = namespace
            case "IncludeLaunchDescription", [source] if source.kind == "AnyLaunchDescriptionSource":
                arguments = dict(options["launch_arguments"])
                self.foreign[Path(source.arguments[0])] = SimpleNamespace(arguments=arguments, **vars(self._group))
            case "IncludeLaunchDescription", [source]:
                given.update(options.get("launch_arguments", ()))
                self._read(source.arguments[0])
            case "RegisterEventHandler", [handler] if handler.kind == "OnProcessExit":
                self.on_any_exit.append(handler.options["on_exit"])
            case "ExecuteProcess", []:
                program, *words = options["cmd"]
                self._add(options["name"], [_executable(*program.arguments), *words], options)
            case "Node", []:
                self._add(options.get("name", options["executable"]), self._node(**options), options)
            case _:
                raise NotImplementedError(action.kind)

    def _add(self, name, command, options):
        self.commands[name] = command
        self.on_exit[name] = options.get("on_exit")

    def _node(self, package, executable, namespace, parameters, name=None, remappings=(), arguments=(), **_):
        program = _executable(executable, package) if package == "lidar_perception" else executable
        rules = [("__node", name or executable), ("__ns", f"/{namespace.strip('/')}")]
        rules += [*self._group.remappings, *remappings]
        command = [program, *arguments, "--ros-args", *(word for rule in rules for word in ("-r", ":=".join(rule)))]
        for entry in parameters:
            command += ["--params-file", self._written(entry) if isinstance(entry, dict) else entry]
        return command

    def _written(self, values):
        """The path of a new parameter file with these values."""
        with tempfile.NamedTemporaryFile("w", suffix=".yaml", dir=self._folder, delete=False) as file:
            yaml.safe_dump({"/**": {"ros__parameters": values}}, file)
        return file.name


def _executable(name, package):
    return Path(get_package_prefix(package), "lib", package, name)
