"""A mock of Home Assistant's WebSocket API, on aiohttp. Its clock is years behind."""

import asyncio
import threading
from contextlib import suppress
from itertools import count

from aiohttp import web
from jinja2 import Template

TOKEN = "eyJ.long-lived.token"

#: For each service that it knows: the field of its data, and the domains that have it.
SERVICES = {
    "turn_on": (None, "switch input_boolean climate water_heater"),
    "turn_off": (None, "switch input_boolean climate water_heater"),
    "set_value": ("value", "number input_number"),
    "select_option": ("option", "select input_select"),
    "set_temperature": ("temperature", "climate water_heater"),
    "set_hvac_mode": ("hvac_mode", "climate"),
    "set_operation_mode": ("operation_mode", "water_heater"),
}


class Hass:
    def __init__(self, tls=None, degrees="°C"):
        self.calls, self.requests, self.tokens = [], [], []
        self.obeys, self.refusal, self.redirect, self.physics = True, None, None, lambda: None
        self._degrees, self._states, self._reported, self._listeners = degrees, {}, {}, {}
        self._clock = count(10**9)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        app = web.Application()
        app.router.add_get("/{path:.*}", self._serve)
        self._runner = web.AppRunner(app, shutdown_timeout=0.01)
        self._run(self._runner.setup())
        self._run(web.TCPSite(self._runner, "127.0.0.1", 0, ssl_context=tls).start())
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self._runner.addresses[0][1]}"
        self.settings = {"driver": "home_assistant", "url": self.url, "token_env": "HASS_TOKEN"}

    def state(self, entity):
        return self._states[entity]["s"]

    def set(self, entity, state, unit=None, **attributes):
        """As an integration would. What is unchanged moves only `last_reported`."""
        old = self._states.get(entity)
        attributes |= {"unit_of_measurement": unit} if unit else {}
        self._reported[entity] = stamp = next(self._clock)
        new = {"s": str(state), "a": (old["a"] if old else {}) | attributes, "lc": stamp}
        if old is None:
            self._states[entity] = new
            self._tell(entity, {"a": {entity: new}})
        elif changes := {key: new[key] for key in "sa" if new[key] != old[key]}:
            self._states[entity] = new
            self._tell(entity, {"c": {entity: {"+": changes | {"lu": stamp}}}})

    def remove(self, entity):
        del self._states[entity]
        self._tell(entity, {"r": [entity]})

    def send(self, text):
        for socket in list(self._listeners):
            asyncio.run_coroutine_threadsafe(socket.send_str(text), self._loop)

    def drop(self):
        for socket in list(self._listeners):
            asyncio.run_coroutine_threadsafe(socket.close(), self._loop)

    def close(self):
        async def end():
            await self._runner.cleanup()
            others = asyncio.all_tasks() - {asyncio.current_task()}
            for task in others:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)

        self._run(end())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _run(self, job):
        return asyncio.run_coroutine_threadsafe(job, self._loop).result(60)

    def _tell(self, entity, event):
        for socket, (number, entities) in list(self._listeners.items()):
            if entity in entities:
                message = {"id": number, "type": "event", "event": event}
                asyncio.run_coroutine_threadsafe(socket.send_json(message), self._loop)

    async def _serve(self, request):
        self.requests.append(request.path)
        if self.redirect:
            raise web.HTTPTemporaryRedirect(self.redirect + request.path)
        if request.path != "/api/websocket":
            raise web.HTTPNotFound
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        with suppress(ConnectionError, TypeError):
            await socket.send_json({"type": "auth_required", "ha_version": "2026.12.2"})
            self.tokens.append(token := (await socket.receive_json())["access_token"])
            await socket.send_json({"type": "auth_ok" if token == TOKEN else "auth_invalid"})
            last = 0
            while token == TOKEN:
                asked = await socket.receive_json()
                assert last < asked["id"]
                last = asked["id"]
                for answer in self._answers(socket, asked):
                    await socket.send_json({"id": last} | answer)
        self._listeners.pop(socket, None)
        return socket

    def _answers(self, socket, asked):
        done = {"type": "result", "success": True, "result": None}
        match asked["type"]:
            case "ping":
                return [{"type": "pong"}]
            case "get_config":
                return [done | {"result": {"unit_system": {"temperature": self._degrees}}}]
            case "subscribe_entities":
                self._listeners[socket] = asked["id"], asked["entity_ids"]
                known = {e: self._states[e] for e in asked["entity_ids"] if e in self._states}
                return [done, {"type": "event", "event": {"a": known}}]
            case "render_template":
                states = {e: {"last_reported": at} for e, at in self._reported.items()}
                text = Template(asked["template"]).render(states=states, **asked["variables"])
                return [done, {"type": "event", "event": {"result": text}}]
            case "call_service" if problem := self._call(asked):
                return [{"type": "result", "success": False, "error": {"message": problem}}]
        return [done]

    def _call(self, asked):
        domain, service, data = asked["domain"], asked["service"], asked["service_data"]
        self.calls.append((f"{domain}.{service}", data))
        if self.refusal or domain == "script":
            return self.refusal
        (field, domains), entity = SERVICES[service], data["entity_id"]
        assert domain in domains.split() and entity.startswith(f"{domain}.")
        limits = self._states[entity]["a"]
        if field == "value" and not limits["min"] <= data[field] <= limits["max"]:
            return "Value is outside valid range"
        if self.obeys and field == "temperature":
            self.set(entity, self.state(entity), temperature=data[field])
        elif self.obeys:
            value = float(data[field]) if field == "value" else data.get(field, service[5:])
            self.set(entity, value)
            self.physics()
        return None


def add_wallbox(hass, least_a=6, most_a=16):
    """That of configs/hardware/home-assistant.yaml, on three phases."""

    def physics():
        is_on = hass.state("switch.wallbox_charging") == "on"
        hass.set("sensor.wallbox_power", 690 * float(hass.state("number.wallbox_current")) * is_on)

    hass.set("number.wallbox_current", float(most_a), "A", min=least_a, max=most_a, step=1)
    hass.set("switch.wallbox_charging", "off")
    hass.set("binary_sensor.wallbox_plug", "on")
    hass.set("sensor.wallbox_power", 0, "W")
    hass.physics = physics
