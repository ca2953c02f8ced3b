"""Finding the Metavision SDK, which is installed beside the system's Python and not into ours."""

import os
import sys
from pathlib import Path
from typing import Any

from swarmscope.hw.errors import DeviceError

_MODULE = "metavision_hal"
# Where OpenEB's `make install` puts things. Prophesee's Debian packages need neither.
_USUAL_PATHS = {
    "LD_LIBRARY_PATH": "/usr/local/lib",
    "MV_HAL_PLUGIN_PATH": "/usr/local/lib/metavision/hal/plugins",
}
_SYSTEM_PACKAGES = (
    "/usr/lib/python3/dist-packages",
    "/usr/local/lib/python3/dist-packages",
    "/usr/local/lib/python{}.{}/dist-packages".format(*sys.version_info),
)


def sdk_environment() -> dict[str, str]:
    """The environment of the process that loads the SDK: our own values, or else the usual paths."""
    variables = {name: os.environ.get(name) or usual for name, usual in _USUAL_PATHS.items()}
    return variables | ({"PYTHONPATH": path} if (path := os.environ.get("PYTHONPATH")) else {})


def import_sdk() -> Any:
    holders = [folder for folder in _SYSTEM_PACKAGES if any(Path(folder).glob(f"{_MODULE}*"))]
    # Appended, so that our own packages take precedence.
    sys.path.extend(folder for folder in holders if folder not in sys.path)
    try:
        return __import__(_MODULE)
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError) and error.name == _MODULE and not holders:
            raise DeviceError(
                f"The Metavision SDK is not installed ({error}). Install it or OpenEB from "
                "docs.prophesee.ai, with its udev rules. If it is in an unusual place, set PYTHONPATH."
            ) from error
        python = "{}.{}".format(*sys.version_info)
        raise DeviceError(
            f"The Metavision SDK does not load ({error}). It must be built for Python {python}, and "
            f"its libraries must be in LD_LIBRARY_PATH, which is {os.environ.get('LD_LIBRARY_PATH', '')!r}."
        ) from error
