"""How drivers report trouble."""

from collections.abc import Iterable

from swarmscope.core.errors import InputError
from swarmscope.core.language import N_


class DeviceError(InputError):
    """A device is absent, silent or misbehaving. The message says what to check."""


def not_connected(serial: str, connected: Iterable[str]) -> DeviceError:
    found = N_("(found: {serials})", serials=", ".join(connected) or N_("none"))
    if not serial:
        text = N_("It has no serial yet {found}. Connect it, and enter its serial in rig.toml.", found=found)
        return DeviceError(text)
    text = N_(
        "No camera has the serial {serial} {found}. Check its cable, and rig.toml.",
        serial=serial,
        found=found,
    )
    return DeviceError(text)
