"""Archives with several files, false sizes or damage, and MATLAB files with objects."""

import bz2
import gzip
import io
import lzma
import struct
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from gbcore import DataError
from gbcore.logs import limits, read_log

pytestmark = pytest.mark.filterwarnings("error")

DATA = np.random.default_rng(0).normal(size=(20, 2)).round(3)
TEXT = ("u,y\n" + "".join(f"{u},{y}\n" for u, y in DATA)).encode()


@pytest.fixture
def read(tmp_path):
    def read(content, **arguments):
        (tmp_path / "log").write_bytes(content)
        return read_log(tmp_path / "log", **arguments)

    return read


def zipped(files, method=zipfile.ZIP_DEFLATED, **stated):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
        for field, value in stated.items():
            setattr(archive.infolist()[-1], field, value)
    return buffer.getvalue()


def test_several_tables_ask_for_the_member(read):
    content = zipped({"runs/a.csv": b"u,y\n1,2\n3,4\n", "runs/b.csv": TEXT})
    with pytest.raises(DataError, match="'runs/a.csv', 'runs/b.csv'.*member="):
        read(content)
    for member in ("b.csv", "runs/b.csv"):
        log = read(zipped({"inner.zip": content}), member=member)
        assert_array_equal(log, DATA)
    for other in (content, zipped({"b.csv": TEXT}), TEXT):
        with pytest.raises(DataError, match="member="):
            read(other, member="c.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({}), "0 such tables"),
        (zipped({"__MACOSX/._a.csv": b"x", "plot.png": b"x"}), "0 such tables.*plot.png"),
        (zipped({"a.csv": TEXT}, flag_bits=1), "password"),
        (zipped({"a.csv": TEXT}, CRC=1), "damaged"),
        (zipped({"y.npy": TEXT}, file_size=10), "damaged"),
        (gzip.compress(b""), "empty"),
        *[(x.compress(TEXT)[:-20], "damaged or cut short") for x in (gzip, bz2, lzma)],
    ],
    ids=range(9),
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_packing_without_end_is_refused(read):
    content = TEXT
    for _ in range(5):
        content = gzip.compress(content)
    with pytest.raises(DataError, match="packed more than 4 times"):
        read(content)


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lambda data: lzma.compress(data, preset=0),
        lambda data: zipped({"a.csv.gz": gzip.compress(data)}),
        lambda data: zipped({"a.csv": data}, file_size=100),
        lambda data: zipped({"a.csv": data}, zipfile.ZIP_BZIP2, file_size=100),
        lambda data: zipped({"xl/workbook.xml": data}, file_size=100),
    ],
)
def test_unpacking_stops_at_the_limit_whatever_size_is_stated(read, pack, monkeypatch):
    content = pack(bytes(8_000_000))
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match=r"unpacks to 10\d,\d{3} bytes or more"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(category, shape, name, *content):
    head = element(6, struct.pack("<II", category, 0)) + element(5, struct.pack("<ii", *shape))
    return element(14, head + element(1, name) + b"".join(content))


def matlab_object(name):
    """An instance of a class as MATLAB stores it: three names, and a reference to its contents."""
    reference = matrix(13, (6, 1), b"", element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1)))
    names = b"".join(element(1, each) for each in (name, b"MCOS", b"datetime"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + reference)


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_objects_beside_arrays(read, compressed):
    savemat(buffer := io.BytesIO(), {"u": DATA[:, 0], "y": DATA[:, 1]}, do_compression=compressed)
    header, arrays = buffer.getvalue()[:128], buffer.getvalue()[128:]
    field = element(5, struct.pack("<i", 8)), element(1, b"when".ljust(8, b"\0"))
    parts = [
        matlab_object(b"t"),
        matlab_object(b"started"),
        matrix(2, (1, 1), b"info", *field, matlab_object(b"")),
        matrix(9, (1, 64), b"", element(2, bytes(64))),
    ]
    if compressed:
        parts = [struct.pack("<II", 15, len(x)) + x for x in map(zlib.compress, parts)]
    content = header + parts[0] + arrays + b"".join(parts[1:])
    with pytest.raises(DataError, match="variable=.*MATLAB objects"):
        read(content)
    assert_array_equal(read(content, variable="y, u"), DATA[:, ::-1])
    with pytest.raises(DataError, match="'t'"):
        read(content, variable="t")
    with pytest.raises(DataError, match="MATLAB objects.*writetable"):
        read(header + parts[0])
