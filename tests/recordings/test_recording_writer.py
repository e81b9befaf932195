"""Writing a recording."""

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_array_equal
from recording_writers import RATE_HZ, capture

from toa_cli.recordings.sources import open_recording
from toa_cli.recordings.writer import files_for, write_recording
from toa_cli.support.errors import InputError

SAMPLES = capture()
BLOCKS = np.split(SAMPLES, [7, 30], axis=1)
NAMES = ["a.npy", "a.h5", "a.sigmf-meta", "a.1.sigmf-data"]


@pytest.mark.parametrize("name", NAMES)
def test_what_is_written_reads_back(tmp_path, name):
    files = write_recording(tmp_path / name, iter(BLOCKS), 3, 40, RATE_HZ)
    assert set(files) == set(files_for(tmp_path / name)) == set(tmp_path.iterdir())
    with open_recording(files[0]) as recording:
        assert_array_equal(recording.read(0, recording.length), SAMPLES)
        assert recording.sample_rate_hz == (None if name == "a.npy" else RATE_HZ)


def test_the_sigmf_library_accepts_the_pair(tmp_path):
    meta, _ = write_recording(tmp_path / "a.sigmf-meta", BLOCKS, 3, 40, RATE_HZ)
    handle = sigmf.fromfile(meta)
    handle.validate()
    assert_array_equal(handle.read_samples().T, SAMPLES)


@pytest.mark.parametrize("length", [39, 41])
@pytest.mark.parametrize("name", NAMES)
def test_a_failed_write_changes_nothing(tmp_path, name, length):
    (tmp_path / name).write_text("mine")
    with pytest.raises(ValueError, match="block"):
        write_recording(tmp_path / name, BLOCKS, 3, length, RATE_HZ, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(InputError, match="must end in"):
        files_for(tmp_path / "a.wav")
