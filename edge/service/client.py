"""Talking to a running capture service."""

from typing import Any, Literal

import httpx

from swarmscope.core.errors import InputError
from swarmscope.core.take.marks import Mark
from swarmscope.edge.rig import ServiceConfig
from swarmscope.edge.status import Status


class ServiceAbsent(InputError):
    pass


def service_url(host: str, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class Client:
    def __init__(self, service: ServiceConfig) -> None:
        self.url = service_url(service.host, service.port)
        headers = {"Authorization": f"Bearer {service.token}"} if service.token else {}
        # No proxy from the environment, and no TLS to set up: the service is plain HTTP, close by.
        self._http = httpx.Client(
            base_url=self.url, headers=headers, timeout=15, trust_env=False, verify=False
        )

    def request(self, method: str, path: str, **options: Any) -> httpx.Response:
        try:
            response = self._http.request(method, path, **options)
        except httpx.TransportError as error:
            raise ServiceAbsent(
                f"No capture service answers at {self.url}. Start it: swarmscope serve"
            ) from error
        if response.is_error:
            is_json = response.headers.get("content-type") == "application/json"
            raise InputError(
                response.json().get("detail") if is_json else f"{self.url}: {response.reason_phrase}"
            )
        return response

    def status(self, timeout_s: float = 15) -> Status:
        return Status.model_validate_json(self.request("GET", "/status", timeout=timeout_s).content)

    def change_last_mark(self, which: Literal["any", "operator", "auto"], method: str, **body: str) -> Mark:
        """PATCH or DELETE the latest take's last mark from a source. For auto, the last that is undecided."""
        marks = self.status().marks
        fitting = [
            k for k, m in enumerate(marks) if which == "any" or (m.source == which and m.kind != "rejected")
        ]
        if not fitting:
            raise InputError(
                "There is no flagged couple to decide on."
                if which == "auto"
                else "There is no mark in the latest take."
            )
        return Mark(**self.request(method, f"/marks/{fitting[-1]}", json=body or None).json())

    def close(self) -> None:
        self._http.close()
