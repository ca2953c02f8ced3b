"""How drivers report trouble."""

from collections.abc import Iterable

from swarmscope.core.errors import InputError


class DeviceError(InputError):
    """A device is absent, silent or misbehaving. The message says what to check."""


def not_connected(serial: str, connected: Iterable[str]) -> DeviceError:
    found = f"(found: {', '.join(connected) or 'none'})"
    if not serial:
        return DeviceError(f"It has no serial yet {found}. Connect it, and enter its serial in rig.toml.")
    return DeviceError(f"No camera has the serial {serial} {found}. Check its cable, and rig.toml.")
