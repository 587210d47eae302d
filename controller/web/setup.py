"""Serves the set-up to one browser: the one that opens its link first, or any under ingress."""

import asyncio
import contextlib
import json
import os
import secrets
import socket
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from controller.config import Config
from controller.config.connections import Web
from controller.config.loading import set_by, validate
from controller.errors import UserError
from controller.setup.catalogue import choices
from controller.setup.draft import Answers, Draft
from controller.setup.questions import steps
from controller.setup.trials import Trials
from controller.web.guard import Denied, Guard
from controller.web.serving import application, json_reply, serving

PORT = 8481  # beside the page's, so that it can run while the service does
MAX_BODY_BYTES = 32 * 1024
USED_LINK = "This link has been used, or is of an earlier set-up. Run `cellward setup` again for a new one."

Action = Callable[[Answers], Awaitable[object]]


def listening_settings(
    host: str | None, port: int | None, environment: Mapping[str, str] = os.environ
) -> Web:
    """Under Home Assistant's ingress the set-up takes the page's own address, which the environment gives."""
    given = {key[4:]: text for key, text in set_by(environment).items() if key.startswith("web.")}
    keys = ("host", "port", "ingress_from") if "ingress_from" in given else ()
    table: dict[str, object] = {"port": PORT} | {key: given[key] for key in keys if key in given}
    table |= {key: value for key, value in (("host", host), ("port", port)) if value is not None}
    return validate(Web, table, Path("setup"))


class SetupServer:
    def __init__(self, draft: Draft, settings: Web) -> None:
        self._draft, self._settings, self._guard = draft, settings, Guard(settings)
        self._trials = Trials()
        self._link_secrets, self._keys = [secrets.token_urlsafe(16)], list[str]()
        self._is_finished = asyncio.Event()
        self.has_saved = False

    @property
    def link(self) -> str:
        """The secret stands after the #, so that it reaches no log or proxy."""
        settings = self._settings
        if self._guard.is_under_ingress:
            return "the app's page in Home Assistant"
        if settings.host in ("0.0.0.0", "::"):
            settings = settings.model_copy(update={"host": f"{socket.gethostname().partition('.')[0]}.local"})
        return f"{settings.url}#link={self._link_secrets[0]}"

    def application(self) -> web.Application:
        app = application(self._guard, "setup.html", MAX_BODY_BYTES, can_be_framed=False)
        actions: dict[str, Action] = {
            "form": self._form,
            "review": lambda answers: self._trials.review(self._draft.config(answers)),
            "readings": lambda answers: self._trials.readings(self._draft.config(answers)),
            "entities": lambda answers: self._trials.entities(self._draft.config(answers)),
            "prices": lambda answers: self._trials.prices(self._draft.config(answers)),
            "save": self._save,
            "exercise/start": lambda _: self._trials.start_exercise(self._saved_config()),
            "exercise/stop": lambda _: self._trials.stop_exercise(),
            "exercise": lambda _: self._trials.exercise_state(),
            "finish": self._finish,
        }
        app.router.add_post("/api/open", self._open)
        app.add_routes(web.post(f"/api/{name}", self._handler(action)) for name, action in actions.items())
        app.router.add_get("/healthz", self._healthz)
        return app

    async def serve(self, announce: Callable[[str], None], stop: asyncio.Event) -> None:
        """Returns when the owner has finished, or when `stop` is set."""
        settings = self._settings
        async with contextlib.AsyncExitStack() as stack:
            try:
                await stack.enter_async_context(serving(self.application(), settings.host, settings.port))
            except OSError as error:
                raise UserError(f"cannot serve at {settings.url}: {error.strerror}; try --port") from None
            stack.push_async_callback(self._trials.close)
            announce(self.link)
            waits = [asyncio.create_task(event.wait()) for event in (stop, self._is_finished)]
            await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
            for wait in waits:
                wait.cancel()

    async def _healthz(self, _: web.Request) -> web.Response:
        return json_reply({"ok": True, "mode": "setup"})

    async def _open(self, request: web.Request) -> web.Response:
        self._guard.check_origin(request)
        await self._guard.check_secret(request, self._link_secrets, USED_LINK)
        self._link_secrets.clear()
        self._keys.append(secrets.token_urlsafe(32))
        return json_reply({"key": self._keys[0]})

    def _handler(self, action: Action) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            self._guard.check_origin(request)
            if not self._guard.is_under_ingress:
                await self._guard.check_secret(request, self._keys, USED_LINK)
            try:
                answers = json.loads(await request.read())
            except (ValueError, RecursionError):
                answers = None
            if not isinstance(answers, dict) or any(isinstance(one, dict) for one in answers.values()):
                raise Denied(400, "The body must be a JSON object of answers.")
            try:
                return json_reply(await action(answers))
            except UserError as error:
                raise Denied(400, str(error)) from None
            except OSError as error:
                raise Denied(500, f"Cannot write beside {self._draft.path}: {error.strerror}") from None

        return handle

    async def _form(self, _: Answers) -> dict[str, Any]:
        asked = [
            step._asdict() | {"questions": [one._asdict() for one in step.questions]} for step in steps()
        ]
        notes = {name: choice.notes for name, choice in choices().items()}
        return self._draft.form() | {"steps": asked, "notes": notes, "is_app": self._guard.is_under_ingress}

    def _saved_config(self) -> Config:
        if not self.has_saved:
            raise UserError("Save the settings first.")
        return self._draft.config({})

    async def _save(self, answers: Answers) -> dict[str, Any]:
        offer = Trials.exercise_offer(self._draft.config(answers))
        self._draft.save(answers)
        self.has_saved = True
        return {"offer": offer, "is_monitored": self._saved_config().device.monitor}

    async def _finish(self, answers: Answers) -> dict[str, Any]:
        config = self._saved_config()
        if answers.get("may_command") is True and config.device.monitor:
            if not self._trials.has_passed(config):
                raise UserError("The exercise must pass before Cellward may command this device.")
            self._draft.allow_commands()
        self._is_finished.set()
        return {"port": config.web.port if config.web else None}
