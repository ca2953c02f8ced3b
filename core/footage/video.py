"""Video files, numbered by their time stamps so that a dropped frame leaves a gap."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import av
import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.errors import InputError
from swarmscope.core.footage.source import MAX_IMAGE_PIXELS, UnreadableFrame, numbers_from_times

# A file that poses as a video could otherwise be a playlist, which FFmpeg would follow.
_OPTIONS = {"format_whitelist": "avi,mov,matroska,mpegts,mpeg,asf", "protocol_whitelist": "file"}


class Video:
    def __init__(self, path: Path) -> None:
        self.files = [path]
        self.notes: list[str] = []
        try:
            with av.open(str(path.absolute()), options=_OPTIONS) as container:
                stream = container.streams.video[0]
                if stream.width * stream.height > MAX_IMAGE_PIXELS:
                    raise InputError(f"{path}: claims to be {stream.width}x{stream.height} pixels. Check it.")
                rate, tick_s = stream.guessed_rate, float(stream.time_base or 0)
                packets = [(p.pts, p.is_keyframe) for p in _packets(container) if p.size]
        except (av.FFmpegError, IndexError) as error:
            raise InputError(f"{path}: not a readable video ({error}). Copy or export it again.") from error
        stamps = [stamp for stamp, _ in packets]
        self._key_stamps = sorted(stamp for stamp, is_key in packets if is_key and stamp is not None)
        known = sorted({stamp for stamp in stamps if stamp is not None})
        numbers, measured_fps = numbers_from_times(np.array(known) * tick_s)
        self._number_at = dict(zip(known, numbers.tolist(), strict=True)) if len(known) == len(stamps) else {}
        self.numbers = list(self._number_at.values() or range(len(stamps)))
        # The stated rate is exact where time stamps are rounded to milliseconds.
        agrees = rate and (measured_fps is None or abs(measured_fps / rate - 1) < 0.02)
        self.fps: float | None = float(rate) if rate and agrees else measured_fps

    def images(self, start: int = 0) -> Iterator[tuple[int, Image | UnreadableFrame]]:
        number = -1
        with av.open(str(self.files[0].absolute()), options=_OPTIONS) as container:
            if start > 0 and self._number_at:
                self._seek(container, start)
            for packet in _packets(container):
                try:
                    frames = container.streams.video[0].decode(packet)
                except av.FFmpegError:
                    number += not self._number_at
                    continue
                for frame in frames:
                    previous = number
                    number = max(number, self._number_at.get(frame.pts or 0, number + 1))
                    if number < start or number == previous:
                        continue
                    if frame.is_corrupt:
                        yield number, UnreadableFrame(f"damaged picture in {self.files[0].name}")
                    else:
                        deep = frame.format.components[0].bits > 8
                        grey = frame.to_ndarray(format="gray16le" if deep else "gray")
                        yield number, np.ascontiguousarray(grey)

    def _seek(self, container: "av.container.InputContainer", start: int) -> None:
        """To the key frame before last, since some containers land late and some pictures look back."""
        earlier = [stamp for stamp in self._key_stamps if self._number_at[stamp] <= start]
        if len(earlier) > 2:
            with suppress(av.FFmpegError):
                container.seek(earlier[-2], stream=container.streams.video[0])


def _packets(container: "av.container.InputContainer") -> Iterator["av.Packet[av.VideoStream]"]:
    """Up to the end, or to where the file was cut off."""
    try:
        yield from container.demux(container.streams.video[0])
    except av.FFmpegError:
        return
