"""Writers for every gauge format, site by site from the formats' descriptions.

They share no code with the readers. Each returns the file's bytes.
"""

import struct
import zlib
from functools import partial
from itertools import product

import numpy as np


def mean_plaquette(links):
    total = 0
    for mu in range(4):
        for nu in range(mu):
            u, v = links[..., mu, :, :], links[..., nu, :, :]
            loop = u @ np.roll(v, -1, 3 - mu) @ (v @ np.roll(u, -1, 3 - nu)).conj().mT
            total += np.trace(loop, axis1=-2, axis2=-1).real.mean() / 18
    return total


def extents(links):
    return links.shape[3::-1]


def rotated_sums(words):
    sums = [0, 0]
    for i, word in enumerate(map(int, words)):
        for which, shift in enumerate((i % 29, i % 31)):
            sums[which] ^= (word << shift | word >> (32 - shift)) & 0xFFFFFFFF
    return sums


def nersc(links, rows=3, order=">", bits=64, newline="\n", **changes):
    """A change to None removes that key."""
    data = links[..., :rows, :].astype(f"{order}c{bits // 4}").tobytes()
    header = {
        "DATATYPE": "4D_SU3_GAUGE" + "_3x3" * (rows == 3),
        **{f"DIMENSION_{i}": n for i, n in enumerate(extents(links), 1)},
        "CHECKSUM": f"{sum(np.frombuffer(data, f'{order}u4').tolist()) % 2**32:x}",
        "PLAQUETTE": f"{mean_plaquette(links):.10f}",
        "LINK_TRACE": f"{np.trace(links, axis1=-2, axis2=-1).real.mean() / 3:.10f}",
        "FLOATING_POINT": f"IEEE{bits}{'BIG' if order == '>' else 'LITTLE'}",
    } | changes
    lines = [f"{key}  = {value}" for key, value in header.items() if value is not None]
    return newline.join(["BEGIN_HEADER", *lines, "END_HEADER", ""]).encode() + data


def milc(links, order="<", site_order=0):
    data = links.astype(f"{order}c8").tobytes()
    sums = rotated_sums(np.frombuffer(data, f"{order}u4"))
    return struct.pack(f"{order}5i64siII", 20103, *extents(links), b"", site_order, *sums) + data


def old_milc(links, order=">"):
    header = struct.pack(f"{order}5i2f", 59354, *extents(links), 5.7, 0)
    return header + links.astype(f"{order}c8").tobytes()


def lime_record(kind, data):
    data = data.encode() if isinstance(data, str) else data
    header = struct.pack(">IHHQ128s", 0x456789AB, 1, 0, len(data), kind.encode())
    return header + data + bytes(-len(data) % 8)


def _binary_and_checksum(kind, links, bits):
    sites = links.astype(f">c{bits // 4}").reshape(np.prod(extents(links)), -1)
    a, b = rotated_sums(zlib.crc32(site.tobytes()) for site in sites)
    checksum = f"<scidacChecksum><suma>{a:x}</suma><sumb>{b:x}</sumb></scidacChecksum>\0"
    return lime_record(kind, sites.tobytes()) + lime_record("scidac-checksum", checksum)


def ildg(links, bits=64, rows=3, field="su3gauge"):
    tags = {"field": field, "precision": bits, "rows": rows}
    tags |= {f"l{axis}": n for axis, n in zip("xyzt", extents(links), strict=True)}
    xml = '\n<?xml version="1.0?>' + "".join(f"<{k}> {v} </{k}>" for k, v in tags.items())
    return (
        lime_record("alien", "not XML")
        + lime_record("ildg-format", xml)
        + _binary_and_checksum("ildg-binary-data", links[..., :rows, :], bits)
        + lime_record("ildg-data-lfn", "lfn://field")
    )


def scidac(links, bits=32, colours=3, volume_format=0):
    dims = "".join(f"{n} " for n in extents(links))
    file = f"<dims>{dims}</dims><volfmt>{volume_format}</volfmt>\0"
    record = f"<precision>{'FD'[bits // 64]}</precision><colors>{colours}</colors>\0"
    return (
        lime_record("scidac-private-file-xml", file)
        + lime_record("scidac-private-record-xml", record)
        + _binary_and_checksum("scidac-binary-data", links, bits)
    )


def bare_lime(links, bits=64):
    return lime_record("ildg-binary-data", links.astype(f">c{bits // 4}").tobytes())


def openqcd(links):
    nx, ny, nz, nt = extents(links)
    parts = [struct.pack("<4id", nt, nx, ny, nz, 3 * mean_plaquette(links))]
    for t, x, y, z in product(range(nt), range(nx), range(ny), range(nz)):
        for mu in (3, 0, 1, 2) if (t + x + y + z) % 2 else ():
            behind = [t, z, y, x]
            behind[3 - mu] -= 1
            pair = [links[t, z, y, x, mu], links[(*behind, mu)]]
            parts.append(np.array(pair, "<c16").tobytes())
    return b"".join(parts)


def ddalphaamg(links):
    header = struct.pack("<4id", *links.shape[:4], 3 * mean_plaquette(links))
    return header + links[..., [3, 2, 1, 0], :, :].astype("<c16").tobytes()


# name: (writer, format, bits)
VARIANTS = {
    "nersc": (nersc, "nersc", 64),
    "nersc, two rows": (partial(nersc, rows=2, bits=32), "nersc", 32),
    "nersc, little-endian": (partial(nersc, rows=2, order="<"), "nersc", 64),
    "nersc, little-endian single": (partial(nersc, order="<", bits=32), "nersc", 32),
    "milc": (milc, "milc", 32),
    "milc, big-endian": (partial(milc, order=">"), "milc", 32),
    "old milc": (old_milc, "milc", 32),
    "ildg": (ildg, "ildg", 64),
    "ildg, two rows": (partial(ildg, bits=32, rows=2), "ildg", 32),
    "scidac": (scidac, "scidac", 32),
    "scidac, double": (partial(scidac, bits=64), "scidac", 64),
    "openqcd": (openqcd, "openqcd", 64),
    "ddalphaamg": (ddalphaamg, "ddalphaamg", 64),
}
