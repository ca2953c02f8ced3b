"""Video files, numbered by their time stamps so that a dropped frame leaves a gap.

Pictures are turned as the file's tag asks, so that they look as they do in a player.
"""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from fractions import Fraction
from functools import cache
from itertools import dropwhile
from pathlib import Path
from typing import cast

import av
import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.errors import InputError
from swarmscope.core.footage.source import (
    MAX_IMAGE_PIXELS,
    UnreadableFrame,
    numbers_from_times,
    uneven_times_s,
)
from swarmscope.core.language import N_

# A file that poses as a video could otherwise be a playlist, which FFmpeg would follow.
_OPTIONS = {"format_whitelist": "avi,mov,matroska,mpegts,mpeg,asf,h264,hevc", "protocol_whitelist": "file"}
_BARE = "h264", "hevc"  # streams in no container, such as a Raspberry Pi's
_COARSE_TICKS = 4  # with fewer clock ticks per frame than this, the stamps do not show the rate
_GREY_FIRST = {"yuv420p", "yuvj420p", "yuv422p", "yuvj422p", "yuv444p", "yuvj444p"}  # pixel formats


class Video:
    def __init__(self, path: Path) -> None:
        self.files = [path]
        self.notes: list[str] = []
        try:
            with _open(path) as container:
                stream = container.streams.video[0]
                if (codec := stream.codec_context) is None:
                    raise InputError(f"{path}: its kind of compression is unknown. Export it as H.264.")
                if stream.width * stream.height > MAX_IMAGE_PIXELS:
                    raise InputError(f"{path}: claims to be {stream.width}x{stream.height} pixels. Check it.")
                is_bare, tick_s = container.format.name in _BARE, float(stream.time_base or 0)
                # AVI's stamps count the pictures as they are stored, which H.264 shows in another order.
                self._is_counted = container.format.name == "avi" and codec.name in _BARE
                rate, mean_rate = codec.framerate if is_bare else stream.guessed_rate, stream.average_rate
                self.size_px = stream.width, stream.height  # as stored
                self.aspect = float(stream.sample_aspect_ratio or 1)  # a pixel's width over its height
                self.aspect = self.aspect if abs(self.aspect - 1) > 0.01 and 0.2 < self.aspect < 5 else 1.0
                self.created_s = _created_s(container.metadata)
                is_bottom_first, self.is_transport = (
                    codec.field_order in (3, 5),
                    container.format.name == "mpegts",
                )
                # An edit list marks what was trimmed off.
                packets = [(p.pts, p.is_keyframe) for p in _packets(container) if p.size and not p.is_discard]
            firsts = _first_pictures(path)
        except (av.FFmpegError, IndexError) as error:
            raise InputError(f"{path}: not a readable video ({error}). Copy or export it again.") from error
        if not packets:
            raise InputError(f"{path}: holds no picture. Copy or export it again.")
        self.quarter_turns = round(firsts[0].rotation / 90) % 4 if firsts else 0  # anticlockwise
        is_interlaced = bool(firsts and firsts[0].interlaced_frame)
        # Each field's first row, in time order.
        self.field_rows = ((1, 0) if is_bottom_first else (0, 1)) * is_interlaced
        stamps = sorted(stamp for stamp, _ in packets if stamp is not None)
        if is_interlaced and [picture.pts for picture in firsts] == stamps[: 2 * len(firsts) : 2] != stamps:
            stamps = stamps[::2]  # each field has a packet of its own
        elif not (is_interlaced and stamps) and len(stamps) < len(packets):
            stamps = []
        self.stamped_s = np.array(stamps) * tick_s
        self._keep_time(self.stamped_s, len(packets), tick_s, rate, mean_rate)
        self._is_counted |= len(set(stamps)) < len(self.numbers)
        self._number_at = dict(zip(stamps, self.numbers, strict=False))
        # For each key frame's stamp, its place among the pictures.
        self._keys = {
            stamp: k for k, (stamp, is_key) in enumerate(packets) if is_key and stamp in self._number_at
        }
        self.key_numbers = tuple(sorted(map(self._key_number, self._keys))) or (0,)

    def _keep_time(
        self, stamped_s: Floats, count: int, tick_s: float, rate: Fraction | None, mean_rate: Fraction | None
    ) -> None:
        numbers, measured_fps = numbers_from_times(stamped_s) if len(stamped_s) else (np.arange(count), None)
        self.times_s: Floats | None = None
        # The stated rate is exact where time stamps are rounded to milliseconds.
        frames = (stamped_s - stamped_s[:1]) * float(mean_rate or 0)
        is_coarse = (mean_rate and 1.01 < 1 / (mean_rate * tick_s or 1) < _COARSE_TICKS) or (
            np.diff(stamped_s) == 0
        ).any()
        if is_coarse and mean_rate and abs(frames[-1] / len(frames) - 1) < 0.1:
            is_apart = (np.diff(np.rint(frames)) > 0).all()
            numbers, rate = (
                np.rint(frames).astype(np.int64) if is_apart else np.arange(len(frames)),
                mean_rate,
            )
        elif len(stamped_s) and (times_s := uneven_times_s(numbers, stamped_s)) is not None:
            self.times_s, rates = times_s, 1 / np.quantile(np.diff(times_s), [0.97, 0.03])
            rate = Fraction(measured_fps or numbers[-1] / times_s[-1])
            text = N_(
                "{name}: the frame rate varies, from {least:.3g} to {most:.3g} frames/s. Each frame's own "
                "time was used.",
                name=self.files[0].name,
                least=rates[0],
                most=rates[1],
            )
            self.notes.append(text)
        elif measured_fps and not (rate and abs(measured_fps / rate - 1) < 0.02):
            rate = Fraction(measured_fps)
        self.numbers: list[int] = numbers.tolist()
        self.fps: float | None = float(rate) if rate else None

    def _key_number(self, stamp: int) -> int:
        return self.numbers[self._keys[stamp]] if self._is_counted else self._number_at[stamp]

    def images(
        self, start: int = 0, keys_only: bool = False, from_key: bool = False
    ) -> Iterator[tuple[int, Image | UnreadableFrame]]:
        """Each frame from `start` on. With `from_key`, `start` is a key frame and a few may be missed.

        Without it, seeking goes one key frame further back, since some containers seek too far and some
        pictures refer to earlier ones.
        """
        earlier = sorted(stamp for stamp in self._keys if self._key_number(stamp) <= start)
        number, place = -1, 0
        with _open(self.files[0]) as container:
            stream, packets = container.streams.video[0], _packets(container)
            stream.codec_context.skip_frame = "NONKEY" if keys_only else "DEFAULT"
            if len(earlier) > 2 - from_key:
                with suppress(av.FFmpegError):
                    container.seek(earlier[from_key - 2], stream=stream)
                packets = dropwhile(lambda packet: packet.size and not packet.is_keyframe, packets)
            for count, packet in enumerate(packets):
                place = place if count else self._keys.get(packet.pts or 0, 0)
                try:
                    frames = stream.decode(packet)
                except av.FFmpegError:
                    place += 1
                    continue
                for frame in frames:
                    previous, counted = number, self.numbers[min(place, len(self.numbers) - 1)]
                    own = counted if self._is_counted else self._number_at.get(frame.pts or 0, number + 1)
                    number, place = max(number, own), place + 1
                    if number < start or number == previous:
                        continue
                    if frame.is_corrupt:
                        yield number, UnreadableFrame(f"damaged picture in {self.files[0].name}")
                    else:
                        yield number, np.ascontiguousarray(np.rot90(_grey(frame), self.quarter_turns))


def _grey(frame: av.VideoFrame) -> Image:
    """Most videos hold their brightness in a plane of its own, and only its levels need stretching.

    FFmpeg's converter is slow at that. For an HD camera's colours it even converts by way of RGB, which mixes
    in the coarser colour planes. So it is used only once, to build a lookup table.
    """
    if frame.format.name not in _GREY_FIRST or frame.planes[0].line_size < 0:  # as when stored bottom up
        return frame.to_ndarray(format="gray16le" if frame.format.components[0].bits > 8 else "gray")
    return cv2.LUT(_first_plane(frame), _grey_levels(frame.format.name, frame.color_range))


def _first_plane(frame: av.VideoFrame) -> Image:
    plane = frame.planes[0]
    padded = np.frombuffer(cast(bytes, plane), np.uint8).reshape(frame.height, plane.line_size)
    return padded[:, : frame.width]


@cache
def _grey_levels(pixel_format: str, colour_range: int) -> Image:
    ramp = av.VideoFrame(256, 2, pixel_format)
    ramp.color_range = colour_range
    _first_plane(ramp)[:] = np.arange(256)
    return np.array(ramp.to_ndarray(format="gray")[0])


def _open(path: Path) -> "av.container.InputContainer":
    """Older cameras and editors write titles that are not UTF-8."""
    return av.open(str(path.absolute()), options=_OPTIONS, metadata_errors="replace")


def _created_s(metadata: dict[str, str]) -> float | None:
    try:
        return datetime.fromisoformat(metadata["creation_time"]).timestamp()
    except (KeyError, ValueError, OverflowError):
        return None


def _first_pictures(path: Path) -> list[av.VideoFrame]:
    """The first few decoded pictures, from which FFmpeg gives the rotation and interlacing tags."""
    pictures: list[av.VideoFrame] = []
    with _open(path) as container:
        for packet in _packets(container):
            with suppress(av.FFmpegError):
                pictures += container.streams.video[0].decode(packet)
            if len(pictures) >= 3:
                break
    return pictures


def _packets(container: "av.container.InputContainer") -> Iterator["av.Packet[av.VideoStream]"]:
    """The video's packets, up to the end or to where the file was cut off."""
    try:
        yield from container.demux(container.streams.video[0])
    except av.FFmpegError:
        return
