"""Talking to a running capture service."""

import secrets
from typing import Any
from urllib.parse import quote

import httpx

from swarmscope.core.errors import InputError
from swarmscope.core.language import N_
from swarmscope.core.take.evening_marks import EveningMark
from swarmscope.core.web.addresses import service_url
from swarmscope.edge.rig import ServiceConfig
from swarmscope.edge.status import Status


class ServiceAbsent(InputError):
    pass


class Client:
    def __init__(self, service: ServiceConfig, author: str | None = None, language: str = "en") -> None:
        """`author` signs its marks, and is unique by default. The service answers in `language`."""
        self.author = author or secrets.token_hex(8)
        self._language = language
        self.url = service_url(service.host, service.port)
        headers = {"Authorization": f"Bearer {service.token}"} if service.token else {}
        # No proxy from the environment, and no TLS to set up: the service is plain HTTP, close by.
        self._http = httpx.Client(
            base_url=self.url, headers=headers, timeout=15, trust_env=False, verify=False
        )

    def request(self, method: str, path: str, **options: Any) -> httpx.Response:
        url = httpx.URL(path).copy_merge_params({"language": self._language, **options.pop("params", {})})
        try:
            response = self._http.request(method, url, **options)
        except httpx.TransportError as error:
            text = N_("No capture service answers at {url}. Start it: swarmscope serve", url=self.url)
            raise ServiceAbsent(text) from error
        if response.is_error:
            is_json = response.headers.get("content-type") == "application/json"
            raise InputError(
                response.json().get("detail") if is_json else f"{self.url}: {response.reason_phrase}"
            )
        return response

    def status(self, timeout_s: float = 15) -> Status:
        return Status.model_validate_json(self.request("GET", "/status", timeout=timeout_s).content)

    def act(
        self, method: str, path: str, body: dict[str, Any] | None = None, action: str = ""
    ) -> EveningMark:
        """Makes, changes or gets a mark. A request repeated with the same `action` id takes effect once."""
        query = {"by": self.author, "action": action} | dict(httpx.URL(path).params)
        return EveningMark.model_validate_json(self.request(method, path, json=body, params=query).content)

    def mark(self, pressed_s: float, note: str = "", kind: str = "mating", action: str = "") -> EveningMark:
        body = {"monotonic_s": pressed_s, "kind": kind, "note": note, "by": self.author}
        return self.act("POST", "/mark", body, action)

    def change(self, mark: EveningMark, action: str = "", **change: object) -> EveningMark:
        return self.act("PATCH", f"/evening/marks/{quote(mark.id, safe='')}", change, action)

    def close(self) -> None:
        self._http.close()
