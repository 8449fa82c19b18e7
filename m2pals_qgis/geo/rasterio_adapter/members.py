"""A member of an archive as a file in which h5py can jump about."""

from __future__ import annotations

import io
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

MEMBER_ERRORS = (OSError, EOFError, zlib.error, zipfile.BadZipFile, tarfile.TarError, struct.error)
_STRETCH = 2**22  # unpacked bytes between two places from which unpacking can start again


@contextmanager
def open_member(archive: str, member: str) -> Iterator[IO[bytes] | io.RawIOBase | None]:
    if not archive.lower().endswith(".zip"):
        with tarfile.open(archive) as tar:
            yield tar.extractfile(member if member in tar.getnames() else f"./{member}")
        return
    with zipfile.ZipFile(archive) as packed, open(archive, "rb") as file:
        entry = packed.getinfo(member)
        file.seek(entry.header_offset + 26)
        start = entry.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
        if entry.compress_type == zipfile.ZIP_STORED:
            yield _Stored(file, start, entry.file_size)
        elif entry.compress_type == zipfile.ZIP_DEFLATED:
            yield _Deflated(file, start, entry.file_size)
        else:
            raise zipfile.BadZipFile("its compression is not deflate; unpack the archive")


class _Stored(io.RawIOBase):
    """`zipfile` reads a member from its start again for every step back."""

    def __init__(self, file: IO[bytes], start: int, size: int) -> None:
        self._file, self._start, self._size, self._position = file, start, size, 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        wanted, done = max(min(len(target), self._size - self._position), 0), 0
        while done < wanted:
            data = self._piece(self._position, wanted - done)
            if not data:
                raise EOFError("the archive is cut short")
            target[done : done + len(data)] = data
            done += len(data)
            self._position += len(data)
        return done

    def _piece(self, position: int, most: int) -> bytes:
        self._file.seek(self._start + position)
        return self._file.read(most)


class _Deflated(_Stored):
    def __init__(self, file: IO[bytes], start: int, size: int) -> None:
        super().__init__(file, start, size)
        self._marks = [(start, zlib.decompressobj(-zlib.MAX_WBITS))]
        self._held = -1, b""

    def _piece(self, position: int, most: int) -> bytes:
        wanted, offset = divmod(position, _STRETCH)
        if self._held[0] != wanted:
            for stretch in range(min(wanted, len(self._marks) - 1), wanted + 1):
                self._held = stretch, self._unpack(stretch)
        return self._held[1][offset : offset + most]

    def _unpack(self, stretch: int) -> bytes:
        at, state = self._marks[stretch]
        unpacker, data = state.copy(), bytearray()
        while len(data) < _STRETCH and not unpacker.eof:
            self._file.seek(at)
            packed = self._file.read(2**16)
            more = unpacker.decompress(packed, _STRETCH - len(data))
            if not (packed or more):
                break
            data += more
            at += len(packed) - len(unpacker.unconsumed_tail)
        if stretch + 1 == len(self._marks):
            self._marks.append((at, unpacker))
        return bytes(data)
