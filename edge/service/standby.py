"""Whether background work must pause, because a take is being recorded or the battery is low."""

from contextlib import suppress

from swarmscope.core.errors import InputError
from swarmscope.core.language import N_
from swarmscope.edge.acquisition.devices import power_source
from swarmscope.edge.rig import Rig
from swarmscope.edge.service.client import Client
from swarmscope.hw.errors import DeviceError


class Standby:
    def __init__(self, rig: Rig) -> None:
        self._client = Client(rig.service)
        self._power, self._least_pct = power_source(rig), rig.power.night_pct

    def reason_to_wait(self) -> str | None:
        with suppress(InputError, ValueError):  # no service, or something else on its port
            # Use the full timeout: the service answers slowest while it is recording.
            if self._client.status().state != "idle":
                return N_("a take is being recorded")
        with suppress(DeviceError):  # a failed battery reading must not stop the night's work
            battery = self._power and self._power.read()
            if battery and battery.is_low(self._least_pct):
                return N_("the battery is low")
        return None
