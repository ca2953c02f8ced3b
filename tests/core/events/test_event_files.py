import json
from itertools import islice

import faery
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmscope.core.errors import InputError
from swarmscope.core.events.batch import EDGE, EVENT, Batch
from swarmscope.core.events.clock import fit_clock, pulse_times_us
from swarmscope.core.events.encoding import encode_evt3, evt3_header, header_bytes
from swarmscope.core.events.files import open_events, survey_events
from swarmscope.core.events.pictures import NoiseFilter, TimeSurface
from swarmscope.core.events.raw import RawDecoder, RawFormat
from swarmscope.core.footage.event_footage import EventFootage
from swarmscope.core.simulator.event_sensor import EventSensor, SensorModel

from helpers import run

# Events, ON events, and the sums of x, y and t, from OpenEB's own decoders.
REFERENCE = {
    "event_camera_py_evt3_triggers.raw": (343474, 125183, 116731888, 80879209, 2851601611994),
    "expelliarmus_evt3.raw": (219596, 115532, 159113225, 85638051, 2574324900467),
    "expelliarmus_evt2.raw": (539481, 367855, 171811022, 110162026, 724340275912),
    "faery_evt2.raw": (521252, 185861, 128979953, 216346680, 476298094656969),
}


def read_all(path):
    batches = [batch for batch, _ in open_events(path).batches()]
    return np.concatenate([np.empty(0, EVENT), *(batch.events for batch in batches)])


@pytest.mark.parametrize("name", REFERENCE)
def test_real_raw_files_match_the_reference(public_data, name):
    events = read_all(public_data / "events" / name)
    assert (len(events), *(events[field].sum() for field in ("on", "x", "y", "t_us"))) == REFERENCE[name]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("event_camera_py_evt3_triggers.raw", (343474, 7139845, 9218023, 4157, 640)),
        ("tonic_sample.aedat4", (111954, 1605537493718345, 1605537494308262, 0, 320)),
        ("tonic_sample_ncars.dat", (2009, 0, 99952, 0, 78)),
    ],
)
def test_info_and_a_file_that_was_cut_off(public_data, tmp_path, name, expected):
    facts = json.loads(run("events", "info", public_data / "events" / name, "--json").stdout)
    assert tuple(facts[key] for key in ("events", "first_us", "last_us", "triggers", "width")) == expected
    whole = (public_data / "events" / name).read_bytes()
    (cut := tmp_path / name).write_bytes(whole[: len(whole) - len(whole) // 32 * 16 - 1])
    file, events = open_events(cut), read_all(cut)
    assert 0 < survey_events(file).events < expected[0]
    assert "cut off" in file.warnings[0]
    assert np.array_equal(events, read_all(public_data / "events" / name)[: len(events)])


def encode(encoding, bursts):
    """From the layouts, with vectors where they exist. A burst is (t, x, y, on, mask), or an edge (t, on)."""
    words = []
    for time_us, *rest in bursts:
        if encoding == "EVT3":
            words += [0x8000 | time_us >> 12 & 0xFFF, 0x6000 | time_us & 0xFFF, 0xE123]
            if len(rest) == 1:
                words.append(0xA300 | rest[0])
            else:
                x, y, on, mask = rest
                words += [
                    y,
                    0x3000 | on << 11 | x,
                    0x4000 | mask & 0xFFF,
                    0x4000 | mask >> 12 & 0xFFF,
                    0x5000 | mask >> 24,
                ]
            continue
        shift, low = 32 * (encoding == "EVT21"), (time_us & 63) << 22
        words += [(0x8 << 28 | time_us >> 6 & 0xFFFFFFF) << shift, 0xE0000001 << shift]
        if len(rest) == 1:
            words.append((0xA << 28 | low | 3 << 8 | rest[0]) << shift)
        else:
            x, y, on, mask = rest
            single = [on << 28 | low | x + k << 11 | y for k in range(32) if mask >> k & 1]
            words += [(on << 28 | low | x << 11 | y) << 32 | mask] if shift else single
    return np.array(words, {"EVT2": "<u4", "EVT21": "<u8", "EVT3": "<u2"}[encoding]).tobytes()


pixels = st.tuples(st.integers(0, 1200), st.integers(0, 719), st.integers(0, 1), st.integers(0, 2**32 - 1))


@given(
    st.sampled_from([("EVT2", False), ("EVT21", False), ("EVT21", True), ("EVT3", False)]),
    st.lists(st.tuples(st.integers(0, 3000), pixels | st.tuples(st.integers(0, 1))), min_size=1, max_size=30),
    st.integers(1, 40),
)
def test_any_stream_in_any_pieces_decodes_across_the_wrap(kind, steps, piece):
    form = RawFormat(kind[0], None, kind[1])
    times_us = (form.wrap_us - 5000 + np.cumsum([step for step, _ in steps])).tolist()
    bursts = [(time_us, *rest) for time_us, (_, rest) in zip(times_us, steps, strict=True)]
    data = encode(form.encoding, bursts)
    data = np.frombuffer(data, "<u4").reshape(-1, 2)[:, ::-1].tobytes() if form.halves_swapped else data
    decoder = RawDecoder(form)
    batches = [decoder.decode(data[k : k + piece]) for k in range(0, len(data), piece)]
    events = [
        (t, x + k, y, on)
        for t, x, y, on, mask in (b for b in bursts if len(b) == 5)
        for k in range(32)
        if mask >> k & 1
    ]
    assert [event for batch in batches for event in batch.events.tolist()] == events
    assert [edge for batch in batches for edge in batch.edges.tolist()] == [
        (b[0], 3, b[1]) for b in bursts if len(b) == 2
    ]


@given(
    st.sampled_from(
        [
            b"",
            b"% evt 2.0\n",
            b"% evt 2.1\n% end\n",
            b"% format EVT3;height=4;width=4\n",
            b"% Version 2\n\0\x08",
            b"#!AER-DAT4.0\r\n",
        ]
    ),
    st.binary(max_size=300),
    st.sampled_from([".raw", ".dat"]),
)
def test_any_bytes_give_footage_or_a_clear_error(tmp_path_factory, header, data, suffix):
    (path := tmp_path_factory.getbasetemp() / f"noise{suffix}").write_bytes(header + data)
    try:
        footage = EventFootage([path])
        footage.count_frames_from(footage.first_us, 0.01)
        assert all(picture.shape == footage.size_px[::-1] for _, picture in islice(footage.images(), 2))
    except InputError as error:
        assert str(path) in str(error)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (b"% format EVT4;height=4;width=4\n", "EVT4 is not supported"),
        (b"% evt 3.0\n% geometry 99999x1\n", "99999x1"),
        (b"II*\0", "not a Prophesee"),
    ],
)
def test_other_files_are_refused_by_name(tmp_path, header, cause):
    (tmp_path / "a.raw").write_bytes(header)
    with pytest.raises(InputError, match=cause):
        open_events(tmp_path / "a.raw")


def test_faery_reads_what_the_simulated_camera_writes(tmp_path):
    rng, events = np.random.default_rng(0), np.zeros(5000, EVENT)
    events["t_us"] = np.sort(rng.integers(16_000_000, 40_000_000, len(events)))
    events["x"], events["y"], events["on"] = rng.integers(0, [64, 48, 2], (len(events), 3)).T
    data = encode_evt3(Batch(events, np.array([(17_000_000, 0, 1)], EDGE)), 16_000_000, 40_000_000)
    (path := tmp_path / "a.raw").write_bytes(header_bytes(evt3_header((64, 48))) + data)
    packets = list(faery.evt.Decoder(path, (64, 48), None))
    theirs = np.concatenate([packet["events"] for packet in packets if "events" in packet])
    assert theirs.tolist() == events.tolist() == read_all(path).tolist()
    assert [t for packet in packets if "triggers" in packet for t in packet["triggers"]["t"]] == [17_000_000]


@pytest.mark.parametrize("inverted", [False, True])
def test_the_clocks_agree_over_ten_minutes_of_drift_and_lost_edges(tmp_path, inverted):
    rng, frames = np.random.default_rng(1), np.arange(72_000)
    # The box is 0.3% slow, and the camera's rate wanders by 50 ppm as it warms.
    true_us = 15e6 + np.cumsum(1.003e6 / 120 * (1 + 5e-5 * np.sin(frames / 4000)))
    heard = (rng.random(len(frames)) > 0.05) & ((frames < 30_000) | (frames > 31_200)) | (frames == 0)
    starts_us = np.append(
        true_us[heard] + rng.normal(0, 2, heard.sum()), rng.uniform(true_us[0], true_us[-1], 100)
    )
    edges = np.array(
        sorted((int(t + late), 0, (late == 0) != inverted) for t in starts_us for late in (0, 200)), EDGE
    )
    data = encode_evt3(Batch(np.empty(0, EVENT), edges), 15_000_000, int(true_us[-1]) + 1000)
    (path := tmp_path / "a.raw").write_bytes(header_bytes(evt3_header((64, 48))) + data)
    clock = fit_clock(pulse_times_us(survey_events(open_events(path)).edges))
    assert abs(np.array([clock.time_us(frame) for frame in frames]) - true_us).max() < 100
    assert clock.missed_edges == pytest.approx((~heard).sum(), abs=5)


def test_a_pixel_fires_once_for_each_threshold_that_it_crosses():
    light = np.ones((40, 50), np.float32)
    sensor = EventSensor(light, SensorModel(noise_hz=0, hot_share=0), np.random.default_rng(0))
    assert not len(sensor.watch(light, 1000))
    events = sensor.watch(light * np.float32(np.e), 2000)
    assert (events["on"].all(), events["t_us"].min() >= 1000, np.diff(events["t_us"]).min() >= 0) == (
        True,
    ) * 3
    assert len(events) / light.size == pytest.approx(1 / 0.2 - 0.5, abs=0.2)


def test_a_time_surface_decays_by_polarity_and_drops_lone_events():
    events = np.array(
        [(0, 9, 9, 1), (0, 1, 1, 0), (0, 2, 1, 1), (50_000, 1, 2, 0), (50_000, 2, 2, 0), (50_000, 9, 9, 1)],
        EVENT,
    )
    assert NoiseFilter((12, 12))(events)["x"].tolist() == [2, 2]
    picture = TimeSurface((12, 12), decay_s=0.05).paint(events, 100_000)
    assert (picture[1, 2].tolist(), picture[2, 2].tolist(), np.count_nonzero(picture)) == (
        [35, 0, 0],
        [0, 0, 94],
        2,
    )


def write_aedat(path, compression):
    """With faery's encoder: 20 packets of events, and after each a trigger of another kind."""
    node, fact = faery.aedat.DescriptionNode, faery.aedat.DescriptionAttribute
    info = node("info", "/", {"sizeX": fact("int", 64), "sizeY": fact("int", 48)}, [])
    streams = [
        node(str(number), "/", {"typeIdentifier": fact("string", kind)}, [info])
        for number, kind in enumerate(("EVTS", "TRIG"))
    ]
    rng, events = np.random.default_rng(0), np.zeros(2000, faery.EVENTS_DTYPE)
    events["t"], events["on"] = 10**15 + 100 * np.arange(2000), rng.integers(0, 2, 2000)
    events["x"], events["y"] = rng.integers(0, (64, 48), (2000, 2)).T
    with faery.aedat.Encoder(path, [node("outInfo", "/", {}, streams)], compression) as encoder:
        for k, packet in enumerate(np.split(events, 20)):
            encoder.write(0, packet)
            encoder.write(1, np.array([(packet["t"][0], (1, 2, 6)[k % 3])], [("t", "<u8"), ("source", "u1")]))
    return events


@pytest.mark.parametrize("compression", [None, ("lz4", 1), ("zstd", 1)])
def test_aedat_gives_its_events_and_external_edges_from_any_place(tmp_path, compression):
    events = write_aedat(tmp_path / "a.aedat4", compression)
    file = open_events(tmp_path / "a.aedat4")
    assert read_all(file.path).tolist() == events.tolist()
    edges = [(10**15 + 10_000 * k, 0, k % 3 == 0) for k in range(20) if k % 3 < 2]
    assert survey_events(file).edges.tolist() == edges and file.size_px == (64, 48) and not file.warnings
    place = list(file.batches())[9][1]
    assert next(file.batches(place))[0].events.tolist() == events[500:600].tolist()


@given(
    st.sampled_from([None, ("lz4", 1), ("zstd", 1)]), st.integers(0, 3000), st.binary(min_size=1, max_size=4)
)
def test_a_damaged_aedat_file_is_read_in_part_or_refused(tmp_path_factory, compression, at, damage):
    write_aedat(path := tmp_path_factory.getbasetemp() / "damaged.aedat4", compression)
    with path.open("r+b") as file:
        file.seek(at)
        file.write(damage)
    try:
        assert read_all(path)["on"].max(initial=0) <= 1
    except InputError as error:
        assert str(path) in str(error)
