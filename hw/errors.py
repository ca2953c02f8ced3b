"""How drivers report trouble."""

from swarmscope.core.errors import InputError


class DeviceError(InputError):
    """A device is absent, silent or misbehaving. The message says what to check."""
