import numpy as np
import pytest
import soundfile

from relattice.core import InputError, read_audio

FORMATS = {
    "wav": {},
    "flac": {},
    "aiff": {},
    "au": {},
    "mp3": {},
    "ogg": {},
    "sph": {"format": "NIST"},
}
FORMATS["opus"] = {"format": "OGG", "subtype": "OPUS"}


def tone(rate, seconds=3.0):
    return (0.3 * np.sin(2 * np.pi * 440 * np.arange(int(rate * seconds)) / rate)).astype(
        np.float32
    )


def written(folder, suffix, seconds=3.0):
    path = folder / f"a tone.{suffix}"
    noise = np.random.default_rng(0).normal(0, 0.01, int(16000 * seconds))
    soundfile.write(path, tone(16000, seconds) + noise, 16000, **FORMATS[suffix])
    return path


def test_a_title_that_is_not_utf8_does_no_harm(tmp_path):
    plain = written(tmp_path, "mp3", seconds=2).read_bytes()
    title = b"TIT2\0\0\0\5\0\0\3caf\xe9"  # it claims to be UTF-8
    tagged = b"ID3\4\0\0\0\0\0" + bytes([len(title)]) + title + plain
    np.testing.assert_array_equal(read_audio(tagged), read_audio(plain))


@pytest.mark.parametrize("suffix", FORMATS)
def test_each_format_reads_as_soundfile_does_at_once(tmp_path, suffix):
    path = written(tmp_path, suffix, seconds=9)
    np.testing.assert_allclose(
        read_audio(path), soundfile.read(path, dtype="float32")[0], atol=1e-6
    )


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 44100, 48000])
@pytest.mark.parametrize("channels", [1, 2, 5])
def test_any_rate_and_channel_count_gives_the_same_signal(tmp_path, rate, channels):
    soundfile.write(
        tmp_path / "a.wav", np.tile(tone(rate)[:, None], channels), rate, subtype="FLOAT"
    )
    np.testing.assert_allclose(
        read_audio(tmp_path / "a.wav")[200:-200], tone(16000)[200:-200], atol=1e-3
    )


def test_a_segment_is_a_slice(tmp_path):
    path = written(tmp_path, "flac")
    np.testing.assert_array_equal(
        read_audio(path, start=0.5, end=1.25), read_audio(path)[8000:20000]
    )
    with pytest.raises(InputError, match="after the end"):
        read_audio(path, start=4)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("share", [0.6, 0.9])
def test_a_truncated_file_is_refused(tmp_path, suffix, share):
    path = written(tmp_path, suffix, seconds=9)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=r"a tone.*truncated"):
        read_audio(path)


def test_a_wav_from_a_pipe_is_not_taken_for_truncated(tmp_path):
    path = written(tmp_path, "wav")
    data = bytearray(path.read_bytes())
    data[4:8] = data[40:44] = b"\xff" * 4
    path.write_bytes(data)
    assert len(read_audio(path)) == 48000


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.wav", b"", "empty"),
        ("a.wav", b"just some words\n" * 99, "not an audio file"),
        ("a.au", b"just some words\n" * 99, "not an audio file"),
        ("a.raw", b"just some words\n" * 99, "not an audio file"),
        ("a.m4a", b"\0\0\0\x20ftypM4A " + bytes(99), "truncated or damaged"),
        ("a.webm", b"\x1a\x45\xdf\xa3" + bytes(99), "truncated or damaged"),
        (
            "a.sph",
            b"NIST_1A\n   1024\nsample_coding -s26 pcm,embedded-shorten-v2.00\nend_head\n".ljust(
                2000
            ),
            "convert it",
        ),
        ("a.wav", b"RIFF\x24\0\0\0WAVE", "truncated"),
    ],
)
def test_what_is_not_audio_is_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_audio(tmp_path / name)


@pytest.mark.parametrize(
    ("samples", "cause"), [([], "no samples"), ([0.0, np.nan], "NaN"), ([0.0, 1e30], "large")]
)
def test_unusable_samples_are_refused(tmp_path, samples, cause):
    soundfile.write(tmp_path / "a.wav", np.array(samples), 8000, subtype="FLOAT")
    with pytest.raises(InputError, match=f"a.wav: .*{cause}"):
        read_audio(tmp_path / "a.wav")


def test_joined_ogg_files_are_refused_and_not_cut(tmp_path):
    parts = [written(tmp_path, "opus").read_bytes() for _ in range(2)]
    (tmp_path / "both.opus").write_bytes(b"".join(parts))
    with pytest.raises(InputError, match="joined"):
        read_audio(tmp_path / "both.opus")


def mp3(folder, samples, rate=16000, channels=1):
    soundfile.write(folder / "part.mp3", np.tile(samples[:, None], channels), rate)
    return (folder / "part.mp3").read_bytes()


def loudness(samples):
    """Of the middle of each second."""
    return [
        float(samples[start + 4000 : start + 12000].std())
        for start in range(0, len(samples) - 12000, 16000)
    ]


@pytest.mark.parametrize(("rate", "channels"), [(8000, 1), (22050, 2), (44100, 2), (48000, 1)])
def test_joined_mp3_files_are_read_whole(tmp_path, rate, channels):
    loud, soft = (mp3(tmp_path, gain * tone(rate, 2), rate, channels) for gain in (1, 0.5))
    cover = b"ID3\3\0\0\0\0\x08\0" + soft[:1024]  # a tag may hold anything
    (tmp_path / "both.mp3").write_bytes(cover + loud + b"TAG".ljust(128) + cover + soft)
    whole = read_audio(tmp_path / "both.mp3")
    assert loudness(whole) == pytest.approx([0.21, 0.21, 0.105, 0.105], abs=0.01)
    np.testing.assert_allclose(
        read_audio(tmp_path / "both.mp3", start=3, end=4)[8000:-200], whole[56000:63800], atol=0.01
    )


def test_an_mp3_that_does_not_state_its_length_is_read_whole(tmp_path):
    """libsndfile guesses the length from the first frames, which here are the largest."""
    data = mp3(
        tmp_path, np.append(np.random.default_rng(0).normal(0, 0.2, 16000), np.zeros(9 * 16000))
    )
    (tmp_path / "a.mp3").write_bytes(data[data.index(data[:2], 100) :])
    assert len(read_audio(tmp_path / "a.mp3")) / 16000 == pytest.approx(10, abs=0.1)


def test_joined_mp3_files_may_differ_in_rate(tmp_path):
    both = mp3(tmp_path, tone(16000, 2)) + mp3(tmp_path, 0.5 * tone(44100, 2), 44100)
    whole = read_audio(both)
    assert len(whole) / 16000 == pytest.approx(4, abs=0.2)
    assert loudness(whole) == pytest.approx([0.21, 0.21, 0.105, 0.105], abs=0.01)


def test_joined_mp3_files_of_which_the_last_is_cut_are_refused(tmp_path):
    first = mp3(tmp_path, tone(16000))
    with pytest.raises(InputError, match="truncated"):
        read_audio(first + first[:2000])


def test_a_flac_of_unknown_length_is_read(tmp_path):
    path = written(tmp_path, "flac")
    whole, data = read_audio(path), bytearray(path.read_bytes())
    data[22:26] = bytes(4)
    path.write_bytes(data)
    np.testing.assert_array_equal(read_audio(path), whole)


@pytest.mark.parametrize("rate", [1, 2_000_000_000])
def test_an_absurd_sample_rate_is_refused(tmp_path, rate):
    soundfile.write(tmp_path / "a.wav", np.zeros(100), rate)
    with pytest.raises(InputError, match=f"a.wav: .*sample rate of {rate:,} Hz"):
        read_audio(tmp_path / "a.wav")
