import struct

import av
import cv2
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from swarmscope.core.errors import InputError
from swarmscope.core.footage.opening import open_footage
from swarmscope.core.footage.source import UnreadableFrame, numbers_from_times

IMAGES = np.random.default_rng(0).integers(0, 1024, (12, 32, 48), np.uint16)


def read(path):
    return {k: image for k, image in open_footage(path).images() if not isinstance(image, UnreadableFrame)}


def assert_holds(path, images, numbers=range(12)):
    found = read(path)
    assert list(found) == list(numbers)
    assert np.array_equal(list(found.values()), images)


@pytest.mark.parametrize(
    "pattern",
    [
        "{:06d}.tif",
        "Cam2_{}.TIF",
        "2010-08-29 run3 {}_cam1.tiff",
        "img{}.png",
        "f{:02d}.PNG",
        "{0}_1700{0:02d}40.tif",
    ],
)
def test_names_as_recorders_write_them(tmp_path, pattern):
    for number, image in enumerate(IMAGES):
        suffix = ".png" if "png" in pattern.lower() else ".tif"
        (tmp_path / pattern.format(number)).write_bytes(cv2.imencode(suffix, image)[1])
    for stray in ("Thumbs.db", ".DS_Store", "._" + pattern.format(3), "notes.txt", "background.tif"):
        (tmp_path / stray).write_bytes(b"stray")
    assert_holds(tmp_path, IMAGES)
    assert "background.tif" in open_footage(tmp_path).notes[0]


def test_two_files_for_one_frame_are_refused(tmp_path):
    for name in ("1.tif", "001.tif", "2.tif"):
        tifffile.imwrite(tmp_path / name, IMAGES[0])
    with pytest.raises(InputError, match="both frame 1"):
        open_footage(tmp_path)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compression": "lzw"},
        {"compression": "zstd"},
        {"byteorder": ">"},
        {"bigtiff": True},
        {"imagej": True},
        {"imagej": True, "truncate": True, "byteorder": ">"},
    ],
)
def test_tiff_stacks(tmp_path, options):
    tifffile.imwrite(tmp_path / "left.tif", IMAGES, **options)
    assert_holds(tmp_path / "left.tif", IMAGES)
    assert_holds(tmp_path, IMAGES)


def test_colour_and_inverted_images_become_plain_grey(tmp_path):
    grey = (IMAGES[0] >> 2).astype(np.uint8)
    tifffile.imwrite(tmp_path / "0.tif", np.dstack([grey] * 3), photometric="rgb")
    tifffile.imwrite(tmp_path / "1.tif", np.stack([grey] * 3), photometric="rgb", planarconfig="separate")
    tifffile.imwrite(tmp_path / "2.tif", ~grey, photometric="miniswhite")
    assert_holds(tmp_path, [grey] * 3, range(3))


@pytest.mark.parametrize("suffix", [".tif", ".png"])
@pytest.mark.parametrize("kept_bytes", [0, 5, 900])
def test_a_cut_file_is_one_unreadable_frame(tmp_path, suffix, kept_bytes):
    for number in range(3):
        (tmp_path / f"{number}{suffix}").write_bytes(cv2.imencode(suffix, IMAGES[number])[1])
    (tmp_path / f"1{suffix}").write_bytes((tmp_path / f"1{suffix}").read_bytes()[:kept_bytes])
    assert_holds(tmp_path, IMAGES[[0, 2]], [0, 2])


def write_video(path, images, numbers, codec, pixel_format):
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=30, width=48, height=32, pix_fmt=pixel_format)
        for number, image in zip(numbers, images, strict=True):
            frame = av.VideoFrame.from_ndarray(
                image, format="gray" if image.dtype == np.uint8 else "gray16le"
            )
            frame.pts = number
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


@pytest.mark.parametrize("name", ["left.mkv", "left.AVI"])
def test_lossless_video_keeps_ten_bits_and_the_gap_of_a_dropped_frame(tmp_path, name):
    numbers = [0, 1, 2, 3, 4, 6, 7, 8, 11, 12, 13, 14]
    write_video(tmp_path / name, IMAGES, numbers, "ffv1", "gray16le")
    assert_holds(tmp_path / name, IMAGES, numbers)
    assert open_footage(tmp_path / name).fps == 30


def test_compressed_video_comes_in_order(tmp_path):
    levels = range(20, 240, 20)
    write_video(
        tmp_path / "a.mp4", [np.full((32, 48), v, np.uint8) for v in levels], range(11), "libx264", "yuv420p"
    )
    assert {k: i.mean() for k, i in read(tmp_path / "a.mp4").items()} == pytest.approx(
        dict(enumerate(levels)), abs=4
    )


def seq_bytes(images, times_s, version=5):
    header = bytearray(8192 if version >= 5 else 1024)
    struct.pack_into("<I24xi", header, 0, 0xFEED, version)
    struct.pack_into("<9Id", header, 548, 48, 32, 16, 10, images[0].nbytes, 100, 999, 0, 4096, 25.0)
    blocks = (
        i.tobytes() + struct.pack("<IHH", int(t), round(t % 1 * 1000), 0)
        for i, t in zip(images, times_s, strict=True)
    )
    return bytes(header) + b"".join(block.ljust(4096, b"\0") for block in blocks)


@pytest.mark.parametrize("version", [3, 5])
def test_seq_with_a_dropped_frame_and_a_cut_end(tmp_path, version):
    numbers = np.delete(np.arange(13), 4)
    (tmp_path / "a.seq").write_bytes(seq_bytes(IMAGES, 1e9 + numbers / 25, version)[:-2000])
    assert_holds(tmp_path / "a.seq", IMAGES[:-1], numbers[:-1])


@given(st.integers(0, 639), st.binary(min_size=1, max_size=8), st.integers(0, 60_000))
def test_a_damaged_seq_is_read_or_refused(tmp_path_factory, offset, damage, length):
    path, data = tmp_path_factory.getbasetemp() / "fuzz.seq", bytearray(seq_bytes(IMAGES, np.arange(12) / 25))
    offset = offset if offset % 2 else 548 + offset % 76
    data[offset : offset + len(damage)] = damage
    path.write_bytes(data[:length])
    try:
        assert all(image.ndim == 2 for image in read(path).values())
    except InputError as error:
        assert "fuzz.seq" in str(error)


def test_real_streampix_sequence(public_data):
    path = public_data / "norpix/sample_norpix6.seq"
    assert {k: (i.shape, i.dtype) for k, i in read(path).items()} == dict.fromkeys(
        range(6), ((32, 36), np.uint8)
    )
    assert open_footage(path).fps == 10


def test_a_late_time_stamp_is_not_a_dropped_frame():
    times_s = np.arange(20) / 25
    times_s[7] += 0.03
    assert numbers_from_times(times_s)[0].tolist() == list(range(20))


@pytest.mark.parametrize("name", ["a.mp4", "a.seq", "a.tif"])
def test_a_file_that_is_not_what_it_claims_is_named(tmp_path, name):
    (tmp_path / name).write_text("not a film")
    with pytest.raises(InputError, match=name):
        open_footage(tmp_path / name)
