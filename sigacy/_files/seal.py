"""A line after the end of a NetCDF-4 file, with a digest of all that comes before it.

NetCDF's own checksums cannot cover labels or single values, and one wrong byte among the labels can crash the HDF5
library. So damage must be found before the library sees the file. Other programs stop reading where the header says
that the file ends, and drop the line if they write the file again.
"""

import hashlib

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MARK = b"\nsigacy sha256 "


def seal_of(content: bytes | memoryview) -> bytes:
    return _MARK + hashlib.sha256(content).hexdigest().encode() + b"\n"


def declared_length(content: bytes) -> int:
    """Where an HDF5 file's header says that it ends."""
    place = 40 if content[8:9] == b"\0" else 28  # of the end-of-file address, by the version of the superblock
    return int.from_bytes(content[place : place + 8], "little")


def is_broken(content: bytes) -> bool:
    """Whether an HDF5 file is cut short or fails its seal. One that was never sealed is not broken."""
    end, length = declared_length(content), len(seal_of(b""))
    if end == len(content) or (end < len(content) - length and _MARK not in content[end:]):
        return False
    return content[end:] != seal_of(memoryview(content)[:end])
