"""The files in which numba keeps a kernel's machine code.

numba names them `<module>.<qualified name>-<line>.py<version>`, followed by `.nbi` for the index and by `.<number>.nbc`
for the code of each signature. A kernel's qualified name ends in its key, so another key means other files.
"""

import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

_PYTHON = f"py{sys.version_info.major}{sys.version_info.minor}{sys.abiflags}"
_FILE_NAME = re.compile(r"(?P<module>[^.]+)\.(?P<function>\w+)[\w.]*-\d+\.(?P<python>py\w+)(\.\d+\.nbc|\.nbi)")


def index_file(dispatcher: Any) -> Path:
    """The index of a caching dispatcher's machine code. It exists once a signature has been compiled."""
    function = dispatcher.py_func
    module = Path(function.__code__.co_filename).stem
    name = function.__qualname__.replace("<", "").replace(">", "")
    return Path(dispatcher.stats.cache_path) / f"{module}.{name}-{function.__code__.co_firstlineno}.{_PYTHON}.nbi"


def remove_outdated_files(dispatcher: Any) -> None:
    """Delete a kernel's earlier machine code, and that of the deleted kernels and modules beside it.

    The folder is searched only when the kernel is about to be compiled. Other versions of Python keep their files.
    """
    index = index_file(dispatcher)
    with suppress(OSError):  # Another user may own the files.
        if index.exists():
            return
        for file in index.parent.iterdir():
            if not file.name.startswith(f"{index.stem}.") and _is_outdated(file.name, dispatcher.py_func):
                file.unlink(missing_ok=True)


def _is_outdated(file_name: str, function: Any) -> bool:
    """Whether a cache file that is not the function's present one can no longer be used."""
    found = _FILE_NAME.fullmatch(file_name)
    if found is None:
        return False
    source = Path(function.__code__.co_filename)
    if found["module"] != source.stem:
        return not source.with_name(f"{found['module']}.py").exists()
    if found["function"] not in function.__globals__:
        return True
    return bool(found["function"] == function.__qualname__.partition(".")[0] and found["python"] == _PYTHON)
