"""The OCPP driver alone, in a test's process, under the runner that `attach` gives it."""

import time

from gridparley.attach.runner import Order, Runner
from gridparley.drivers.device import Device
from gridparley.drivers.registry import make_driver
from gridparley.inputs.section import Section
from gridparley.runtime.broker import free_port, is_listening
from wallbox import PASSWORD, Wallbox


def until(condition, seconds=60):
    """With shorter steps than `support.until`, as these tests take hundreds."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return value


def ocpp_driver(folder, password=PASSWORD, device=(), **keys):
    """For 16 A on three phases, with a safe current of 6 A."""
    (folder / "password").write_text(password)
    settings = {"driver": "ocpp", "charger": "wallbox-1", "password_file": "password"} | keys
    rating = {"max_kw": 11.04, "safe_kw": 4.14, "phases": 3, "folder": folder} | dict(device)
    driver = make_driver(Section(settings, "home.yaml"), Device("ev", "ev", **rating), ["min_kw"])
    driver.is_quiet = True
    return driver


class Central:
    def __init__(self, folder, **keys):
        self.port, self._boxes = free_port(), []
        self.driver = ocpp_driver(folder, **{"listen": f"127.0.0.1:{self.port}"} | keys)
        self._order = Order(self.driver.device.safe_kw, None)
        self.runner = Runner([self.driver], lambda: self._order)
        self.runner.start()
        until(lambda: is_listening(self.port))

    def __getitem__(self, name):
        return found.value if (found := self.driver.values().get(name)) else None

    def warns(self, words):
        return any(words in warning for warning in self.driver.warnings)

    def wallbox(self, version="1.6", boot=True, **quirks):
        self._boxes.append(box := Wallbox(self.port, version, **quirks))
        return box.connect(boot)

    def charging(self, version="1.6", **quirks):
        """A wallbox that is set up, and whose car has begun."""
        box = self.wallbox(version, **quirks)
        until(lambda: "Power" in box.settings["MeterValuesSampledData"])
        box.plug()
        until(lambda: self["plugged"])
        return box

    def order(self, kw, seconds=300, wait=True):
        self._order = Order(kw, seconds and time.monotonic() + seconds)
        self.runner.wake()
        if wait:
            until(lambda: self.runner.taken == self._order)

    def close(self):
        try:
            for box in self._boxes:
                box.close()
        finally:
            self.driver.lose("the test is over")
            self.runner.stop()
            self.runner.join(time.monotonic() + 10)
