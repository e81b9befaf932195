"""What MATLAB, Octave, NumPy and HDF5 really write, and files that break their libraries."""

import os
import signal
import struct

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from toa_cli.recordings.sources import open_recording
from toa_cli.support import isolation
from toa_cli.support.containers import named_array, open_arrays
from toa_cli.support.errors import InputError

X = np.arange(12).reshape(3, 4) * (1 - 2j)
OCTAVE = """# Created by Octave 8.4.0, Mon Jan 01 12:00:00 2024 UTC
# name: note
# type: string
# elements: 1
# length: 5
hello


# name: capture
# type: scalar struct
# ndims: 2
 1 1
# length: 2
# name: iq
# type: complex matrix
# rows: 2
# columns: 3
 (1,2) (3,-4) (5e-1,0)
 (0,1) (-Inf,0) (7,8)


# name: fs
# type: scalar
2000000




# name: counts
# type: int16 matrix
# ndims: 2
 2 2
  1
  2
  3
  4


# name: links
# type: struct
# ndims: 2
 1 2
# length: 1
# name: delay
# type: cell
# rows: 1
# columns: 2
# name: <cell-element>
# type: matrix
# rows: 1
# columns: 2
 1 NA



# name: <cell-element>
# type: scalar
3
"""


def contents(path):
    with open_arrays(path) as arrays:
        return {name: array.read() for name, array in arrays.items()}


def samples(path, **options):
    with open_recording(path, **options) as recording:
        return recording.read(0, recording.length)


def element(kind, content):
    """One tagged piece of a MAT v5 file."""
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def mark_as_matlab(path):
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


def test_a_mat_file_that_also_holds_an_object(tmp_path):
    path = tmp_path / "a.mat"
    savemat(path, {"x": X.real})
    numbers = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 6, 1))
    numbers += element(1, b"") + element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    names = b"".join(element(1, name) for name in (b"note", b"MCOS", b"string"))
    with path.open("ab") as file:
        file.write(
            element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, numbers))
        )
    assert_array_equal(samples(path), X.real)
    with pytest.raises(InputError, match=r"'note'.*MATLAB objects"):
        samples(path, variable="note")


def test_a_cell_of_structs_is_the_same_in_both_mat_formats(tmp_path):
    links = [{"delay": X.real[:1], "gain": X[:1]}, {"gain": X[1:2, :2], "delay": X.real[1:2, :2]}]
    savemat(tmp_path / "v5.mat", {"links": np.array([links])})
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        cells = file.create_dataset("links", (2, 1), h5py.ref_dtype)
        for index, link in enumerate(links):
            group = file.create_group(f"#refs#/{index}")
            group["delay"] = link["delay"].T
            gain = link["gain"].T
            group["gain"] = np.rec.fromarrays([gain.real, gain.imag], names="real,imag")
            cells[index, 0] = group.ref
        file["note"] = np.ones((1, 6), "u4")
        file["note"].attrs["MATLAB_object_decode"] = 3
    expected = np.array([[X[:1], [[*X[1, :2], np.nan, np.nan]]]])
    for path in (tmp_path / "v5.mat", mark_as_matlab(tmp_path / "v73.mat")):
        found = contents(path)
        assert set(found) == {"links/delay", "links/gain"}
        assert_array_equal(found["links/gain"], expected)
        assert_array_equal(found["links/delay"], expected.real)


def test_mat_v4(tmp_path):
    savemat(tmp_path / "a.mat", {"x": X, "fs": 2e6}, format="4")
    assert_array_equal(samples(tmp_path / "a.mat"), X)


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_octave_text(tmp_path, encoding, newline):
    (tmp_path / "a.mat").write_text(OCTAVE, encoding, newline=newline)
    found = contents(tmp_path / "a.mat")
    assert found.pop("capture/iq").tolist() == [[1 + 2j, 3 - 4j, 0.5], [1j, -np.inf, 7 + 8j]]
    assert_array_equal(found.pop("counts"), np.int16([[1, 3], [2, 4]]), strict=True)
    assert_array_equal(found.pop("links/delay"), [[[[1, np.nan]], [[3, np.nan]]]])
    assert found == {"capture/fs": 2e6}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"Octave-1-L" + bytes(50), "Octave's binary format"),
        (OCTAVE[: OCTAVE.index("(7,8)")].encode(), "cut off"),
        (OCTAVE[: OCTAVE.index("# name: fs")].encode(), "cut off"),
    ],
    ids=["binary", "cut in a matrix", "cut in a struct"],
)
def test_unusable_octave_files(tmp_path, content, message):
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(InputError, match=message):
        samples(tmp_path / "a.mat")


@pytest.mark.parametrize(("dtype", "zero"), [("<i2", 0), (">f4", 0), ("u1", 128)])
def test_records_of_two_parts_are_complex(tmp_path, dtype, zero):
    parts = [(part + zero).astype(dtype) for part in (X.real, X.imag)]
    records = np.rec.fromarrays(parts, names="re,im")
    np.save(tmp_path / "a.npy", records)
    np.savez(tmp_path / "a.npz", records)
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=1024) as file:
        file["x"] = records
    for name in ("a.npy", "a.npz", "a.h5"):
        assert_array_equal(samples(tmp_path / name), X)


def test_a_refusal_says_which_entries_are_never_read(tmp_path):
    np.savez(tmp_path / "a.npz", x=np.zeros(3, "f4,f4,f4"), y=np.array([{}, {}]))
    with pytest.raises(InputError, match=r"no numeric array.*pickled.*records"):
        samples(tmp_path / "a.npz")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/iq"], file["fs"] = h5py.ExternalLink("b.h5", "/x"), 2e6
    with pytest.raises(InputError, match=r"no array of samples.*links to other files"):
        samples(tmp_path / "a.h5")
    with open_arrays(tmp_path / "a.h5") as arrays, pytest.raises(InputError, match="links"):
        named_array(arrays, "/run/iq")


def test_a_missing_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        options = {"compression": 32123, "allow_unknown_filter": True, "chunks": X.shape}
        file.create_dataset("x", X.shape, X.dtype, **options).id.write_direct_chunk((0, 0), b"abc")
    with pytest.raises(InputError, match=r"HDF5 filter 32123.*hdf5plugin"):
        samples(tmp_path / "a.h5")


def test_plain_data_needs_no_library_and_an_odd_type_does(tmp_path):
    twelve_bits = h5py.h5t.STD_I16LE.copy()
    twelve_bits.set_precision(12)
    twelve_bits.set_offset(4)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"] = X
        h5py.h5d.create(file.id, b"odd", twelve_bits, h5py.h5s.create_simple(X.shape))
        file["odd"][...] = X.imag
    with open_arrays(tmp_path / "a.h5") as arrays:
        assert (arrays["x"].plain, arrays["odd"].plain) == (True, False)
        assert_array_equal(arrays["odd"].read(), X.imag)


def test_a_corrupted_mat_file_gets_a_message(tmp_path):
    """SciPy looks an element's type up in a table without checking it."""
    path = tmp_path / "a.mat"
    savemat(path, {"x": X})
    content = path.read_bytes()
    for kind in (0, 200):
        path.write_bytes(content.replace(struct.pack("<II", 9, 96), struct.pack("<II", kind, 96)))
        with pytest.raises(InputError, match="damaged"):
            samples(path)


def crash(path):
    os.kill(os.getpid(), signal.SIGSEGV)


def hang(path):
    while True:
        pass


def test_a_crash_or_a_hang_harms_no_other_open_file(tmp_path, monkeypatch):
    savemat(tmp_path / "a.mat", {"x": X})
    with open_arrays(tmp_path / "a.mat") as arrays:
        isolation._stop()  # so that the next child can import this file
        with pytest.raises(InputError, match=r"b\.h5 is probably damaged.*crashed"):
            isolation.contained(crash, tmp_path / "b.h5")
        with monkeypatch.context() as patch, pytest.raises(InputError, match="hung"):
            patch.setattr(isolation, "CPU_SECONDS", 0.05)
            isolation.contained(hang, tmp_path / "b.h5")
        assert_array_equal(arrays["x"].read(), X)
