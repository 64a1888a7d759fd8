"""Audio in FFmpeg's formats, with wrong lengths, in channels, and from elsewhere than a file."""

import io
import os
import struct
import sys
from types import SimpleNamespace

import av
import numpy as np
import pytest
import soundfile

from relattice.core import InputError, InputWarning, read_audio
from relattice.core.corpus.layouts import gather_audio
from relattice.core.io.audio import as_samples

pytestmark = pytest.mark.filterwarnings("error::relattice.core.InputWarning")

RATE = 16000
TIMES = np.arange(8 * RATE) / RATE
SWEEP = (0.3 * np.sin(2 * np.pi * (200 + 60 * TIMES) * TIMES)).astype(np.float32)
TONE = (0.2 * np.sin(2 * np.pi * 1500 * TIMES)).astype(np.float32)
# The container, the codec and the container's options.
ENCODINGS = {
    "m4a": ("ipod", "aac", {"movflags": "faststart"}),
    "fragmented mp4": ("mp4", "aac", {"movflags": "frag_keyframe+empty_moov"}),
    "webm": ("webm", "libopus", {}),
    "mka": ("matroska", "flac", {}),
    "ogg flac": ("ogg", "flac", {}),
    "mp3": ("mp3", "libmp3lame", {}),
    "mp3 in wav": ("wav", "libmp3lame", {}),
}


def encoded(path, kind, *, audio=True, video=False):
    format, codec, options = ENCODINGS[kind]
    with av.open(str(path), "w", format=format, options=options) as container:
        pictures = container.add_stream("mpeg4", rate=2, width=32, height=32) if video else None
        sound = container.add_stream(codec, rate=RATE, layout="mono") if audio else None
        if pictures:
            for _ in range(20):  # two seconds more than the sound
                picture = av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))
                container.mux(pictures.encode(picture))
            container.mux(pictures.encode())
        if sound:
            frame = av.AudioFrame.from_ndarray(SWEEP[None], "flt", "mono")
            frame.sample_rate = RATE
            frame.pts = 0
            container.mux([*sound.encode(frame), *sound.encode()])
    return path


def saved(samples, format="WAV", subtype="PCM_16"):
    soundfile.write(file := io.BytesIO(), samples, RATE, format=format, subtype=subtype)
    return file.getvalue()


def likeness(found, expected, max_delay=0):
    """The correlation, at the best of the delays that a codec may add."""
    middle = expected[4000:8000]
    window = found[4000 : 8000 + max_delay]
    return np.correlate(window, middle).max() / (middle @ middle)


@pytest.mark.parametrize("kind", ENCODINGS)
def test_formats_that_only_ffmpeg_reads_well(tmp_path, kind):
    path = encoded(tmp_path / "talk", kind)
    whole = read_audio(path)
    assert len(whole) / RATE == pytest.approx(8, abs=0.15)
    assert likeness(whole, SWEEP, max_delay=1200) == pytest.approx(1, abs=0.1)
    np.testing.assert_array_equal(read_audio(path.read_bytes()), whole)
    for start in (0.5, 5):
        part = read_audio(path, start=start, end=start + 1)
        assert len(part) == RATE
        shifted = whole[int(start * RATE) - 16 :]  # Matroska's times are in milliseconds
        assert likeness(shifted, part, max_delay=32) == pytest.approx(1, abs=0.02)
    with pytest.raises(InputError, match="after the end"):
        read_audio(path, start=20)


@pytest.mark.parametrize("kind", ENCODINGS)
@pytest.mark.parametrize("share", [0.5, 0.9])
def test_they_are_refused_if_cut_short(tmp_path, kind, share):
    data = encoded(tmp_path / "talk", kind).read_bytes()
    with pytest.raises(InputError, match="truncated"):
        read_audio(data[: int(share * len(data))])


@pytest.mark.parametrize("kind", ["m4a", "mka"])
def test_the_sound_of_a_video(tmp_path, kind):
    whole = read_audio(encoded(tmp_path / "film", kind, video=True))
    assert likeness(whole, SWEEP) == pytest.approx(1, abs=0.1)
    with pytest.raises(InputError, match="silent: the video has no audio"):
        read_audio(encoded(tmp_path / "silent", kind, audio=False, video=True))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("list.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:8\n#EXTINF:8,\ntalk.mp3\n#EXT-X-ENDLIST\n"),
        ("list.mp4", "ffconcat version 1.0\nfile talk.mp3\n"),
    ],
)
def test_a_playlist_is_not_followed(tmp_path, name, text):
    encoded(tmp_path / "talk.mp3", "mp3")
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="not an audio file"):
        read_audio(tmp_path / name)


def test_tags_and_padding_are_passed_over(tmp_path):
    flac = saved(SWEEP, "FLAC")
    leading_tag = b"ID3\3\0\0\0\0\0\x10" + bytes(16)
    for tagged in (flac + b"TAG".ljust(128), leading_tag + flac + b"TAG".ljust(128)):
        np.testing.assert_array_equal(read_audio(tagged), read_audio(flac))
    mp3 = encoded(tmp_path / "talk", "mp3").read_bytes()
    padded = read_audio(bytes(3000) + mp3[mp3.index(b"\xff\xf3") :])
    assert len(padded) / RATE == pytest.approx(8, abs=0.15)
    wav = saved(SWEEP)
    for trailer in (b"LIST" + struct.pack("<I", 500), b"cue " + struct.pack("<I", 500), b"ID3\3"):
        np.testing.assert_array_equal(read_audio(wav + trailer + bytes(500)), read_audio(wav))


@pytest.mark.parametrize("stated", [0, 32000])
@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT", "ULAW"])
def test_a_wav_with_a_stale_length_is_read_whole(stated, subtype):
    good = saved(np.stack([SWEEP, TONE], 1), subtype=subtype)
    stale = bytearray(good)
    struct.pack_into("<I", stale, 4, stated + 36)
    struct.pack_into("<I", stale, good.index(b"data") + 4, stated)
    with pytest.warns(InputWarning, match=f"states {stated:,} bytes .* all of them are read"):
        np.testing.assert_array_equal(read_audio(stale), read_audio(good))
        np.testing.assert_array_equal(read_audio(stale, start=5), read_audio(good, start=5))


@pytest.mark.parametrize("stated", [0, 32000])
def test_so_is_an_rf64_file(stated):
    good = saved(SWEEP, "RF64")
    stale = bytearray(good)
    struct.pack_into("<Q", stale, good.index(b"ds64") + 16, stated)
    with pytest.warns(InputWarning, match="all of them are read"):
        np.testing.assert_array_equal(read_audio(stale), read_audio(good))


def test_a_wav_that_lacks_a_few_hundred_bytes_is_read():
    with pytest.warns(InputWarning, match="400 bytes shorter"):
        np.testing.assert_allclose(read_audio(saved(SWEEP)[:-400]), SWEEP[:-200], atol=1e-4)


@pytest.mark.parametrize("format", ["RF64", "W64", "CAF", "WAVEX"])
def test_half_a_file_is_refused(format):
    data = saved(SWEEP, format)
    assert len(read_audio(data)) == len(SWEEP)
    with pytest.raises(InputError, match="truncated"):
        read_audio(data[: len(data) // 2])


def test_joined_wav_files_are_not_cut_to_the_first():
    with pytest.raises(InputError, match="joined end to end"):
        read_audio(saved(SWEEP) * 2)


@pytest.mark.parametrize(
    ("channel", "expected"),
    [(1, SWEEP), ("A", SWEEP), ("2", TONE), ("right", TONE), (None, (SWEEP + TONE) / 2)],
)
def test_one_channel(channel, expected):
    call = saved(np.stack([SWEEP, TONE], 1), subtype="FLOAT")
    np.testing.assert_array_equal(read_audio(call, channel=channel), expected)


@pytest.mark.parametrize(("channel", "cause"), [(2, "has 1 channel"), (0, "counted from 1")])
def test_a_channel_that_is_not_there(channel, cause):
    with pytest.raises(InputError, match=cause):
        read_audio(saved(SWEEP), channel=channel)


@pytest.mark.parametrize("gain", [1, 0.8])
def test_channels_that_cancel_are_not_mixed(gain):
    inverted = np.stack([SWEEP, -gain * SWEEP], 1)
    with pytest.warns(InputWarning, match="channels cancel"):
        np.testing.assert_array_equal(read_audio(saved(inverted, subtype="FLOAT")), SWEEP)
    with pytest.warns(InputWarning, match="channels cancel"):
        np.testing.assert_array_equal(as_samples(inverted), SWEEP)


def test_audio_from_an_open_file_a_pipe_and_standard_input(tmp_path, monkeypatch):
    call = saved(np.stack([SWEEP, TONE], 1)[:4000], subtype="FLOAT")
    file = io.BytesIO(b"before" + call)
    file.seek(6)
    np.testing.assert_array_equal(read_audio(file, channel=2), TONE[:4000])
    assert not file.closed

    reading, writing = os.pipe()
    os.write(writing, saved(TONE[:400], subtype="FLOAT"))
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        np.testing.assert_array_equal(read_audio(pipe), TONE[:400])

    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(call)))
    sides = gather_audio(["-"], channel="each")
    assert [side.id for side in sides] == ["stdin-1", "stdin-2"]
    for side, expected in zip(sides, (SWEEP, TONE), strict=True):
        np.testing.assert_array_equal(read_audio(side.audio, channel=side.channel), expected[:4000])

    (tmp_path / "a.wav").write_bytes(call)
    with (tmp_path / "a.wav").open() as text, pytest.raises(InputError, match='mode "rb"'):
        read_audio(text)
