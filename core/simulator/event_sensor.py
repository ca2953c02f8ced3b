"""An event sensor: a pixel fires whenever its log intensity has moved by its own threshold.

Times are interpolated between the moments at which the light is given (Rebecq, Gehrig and Scaramuzza 2018).
There is background noise and there are hot pixels, but no latency and no refractory time.
"""

from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Floats, Image, Records
from swarmscope.core.events.batch import EVENT, joined
from swarmscope.core.kernels import inlined, kernel
from swarmscope.core.simulator.discs import reach, shade

_DARK = 0.02  # of the mean light: the dark current, below which contrast fades
_MOST_PER_STEP = 24  # events from one pixel


@dataclass(frozen=True)
class SensorModel:
    threshold: float = 0.2
    mismatch: float = 0.12  # of the threshold, from pixel to pixel
    noise_hz: float = 0.1  # per pixel
    hot_share: float = 2e-5
    hot_hz: float = 200.0


class EventSensor:
    def __init__(
        self, light: Image, model: SensorModel, rng: np.random.Generator, time_us: float = 0.0
    ) -> None:
        """`light` is float32, and near 1 for the usual background."""
        self._model, self._rng, self.time_us = model, rng, time_us
        self._light = light.copy()
        steps = model.threshold * rng.normal(1, model.mismatch, light.shape).clip(0.5, 1.5)
        levels = (light + _DARK) * np.exp(steps * rng.uniform(-0.5, 0.5, light.shape))
        # For each pixel: the light last seen, the light at its last event, and its threshold as a factor.
        self._pixels = np.stack([light + _DARK, levels, np.exp(steps)], axis=2).astype(np.float32)
        self._hot = rng.choice(light.size, int(np.ceil(model.hot_share * light.size)), replace=False)
        self._discs = np.empty((0, 3))

    def watch(self, light: Image, time_us: float) -> Records:
        """The events up to a moment at which the whole scene is given."""
        return self._finished(_watch(self._pixels, light, self.time_us, time_us), time_us)

    def watch_discs(self, background: Image, discs: Floats, opacity: float, time_us: float) -> Records:
        """As `watch`, but far quicker, for `discs` (steps, n, 3) at even steps on a still background."""
        discs, start_us = np.ascontiguousarray(discs), self.time_us
        events = _watch_discs(
            self._pixels, self._light, background, self._discs, discs, opacity, start_us, time_us
        )
        self._discs = discs[-1]
        return self._finished(events, time_us)

    def _finished(self, events: Records, time_us: float) -> Records:
        rng, model, seconds = self._rng, self._model, (time_us - self.time_us) / 1e6
        anywhere = rng.integers(0, self._light.size, rng.poisson(model.noise_hz * self._light.size * seconds))
        hot = np.repeat(self._hot, rng.poisson(model.hot_hz * seconds, len(self._hot)))
        noise = np.empty(len(anywhere) + len(hot), EVENT)
        noise["y"], noise["x"] = np.divmod(np.append(anywhere, hot), self._light.shape[1])
        noise["on"] = np.append(rng.integers(0, 2, len(anywhere)), hot % 2)
        noise["t_us"], self.time_us = rng.uniform(self.time_us, time_us, len(noise)), time_us
        events = joined([events, noise])
        return events.view("V16")[np.argsort(events["t_us"], kind="stable")].view(EVENT)


@inlined
def _fire(
    pixels: Image, x: int, y: int, light: float, start_us: float, end_us: float, events: Records, count: int
) -> int:
    before, level, factor, now = pixels[y, x, 0], pixels[y, x, 1], pixels[y, x, 2], np.float32(light + _DARK)
    pixels[y, x, 0], most = now, count + _MOST_PER_STEP
    while (now > level * factor or now * factor < level) and count < most:
        on = now > level
        level = pixels[y, x, 1] = level * factor if on else level / factor
        share = min(max((level - before) / (now - before), 0.0), 1.0) if now != before else 0.0
        event = events[count]
        event["t_us"], event["x"], event["y"], event["on"] = start_us + share * (end_us - start_us), x, y, on
        count += 1
    return count


@kernel
def _with_room(events: Records, count: int, pixels: int) -> Records:
    needed = count + _MOST_PER_STEP * pixels
    if needed <= len(events):
        return events
    larger = np.empty(2 * needed, EVENT)
    for k in range(count):
        larger[k] = events[k]
    return larger


@kernel
def _watch(pixels: Image, light: Image, start_us: float, end_us: float) -> Records:
    events, count = np.empty(0, EVENT), 0
    for y in range(light.shape[0]):
        events = _with_room(events, count, light.shape[1])
        for x in range(light.shape[1]):
            count = _fire(pixels, x, y, light[y, x], start_us, end_us, events, count)
    return events[:count]


@kernel
def _watch_discs(
    pixels: Image,
    light: Image,
    background: Image,
    before: Floats,
    steps: Floats,
    opacity: float,
    start_us: float,
    end_us: float,
) -> Records:
    events, count, step_us = np.empty(0, EVENT), 0, (end_us - start_us) / len(steps)
    for step in range(len(steps)):
        for disc in before:
            top, bottom, left, right = reach(disc, light.shape)
            for y in range(top, bottom):
                for x in range(left, right):
                    light[y, x] = background[y, x]
        shade(light, background, steps[step], opacity)
        begun_us = start_us + step * step_us
        for discs in (before, steps[step]):
            for disc in discs:
                top, bottom, left, right = reach(disc, light.shape)
                events = _with_room(events, count, max(bottom - top, 0) * max(right - left, 0))
                for y in range(top, bottom):
                    for x in range(left, right):
                        count = _fire(pixels, x, y, light[y, x], begun_us, begun_us + step_us, events, count)
        before = steps[step]
    return events[:count]
