"""Gauge files of other programs, recognised by their content and verified as they are read."""

from rhogpu.gauge.formats.layout import GaugeFileError
from rhogpu.gauge.formats.nersc import write_nersc
from rhogpu.gauge.formats.reader import GaugeFile, GaugeScan, peek_dims, read_gauge, scan_gauge

__all__ = [
    "GaugeFile",
    "GaugeFileError",
    "GaugeScan",
    "peek_dims",
    "read_gauge",
    "scan_gauge",
    "write_nersc",
]
