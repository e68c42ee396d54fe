"""What sigmond's HDF5 files of bins and of samplings have in common.

Each top group but /Info has an XML `Header`, and under `Values` one vector for each real
observable, named by the observable's XML with | for /.
"""

import re
from dataclasses import dataclass
from typing import Literal, get_args

from rhogpu.errors import RhoError
from rhogpu.exchange.containers import Arrays
from rhogpu.statistics.resampling import Method

SigmondKind = Literal["bins", "samplings"]
_IDENTIFIER = "Info/FIdentifier"
_KINDS: dict[str, SigmondKind] = {
    "Sigmond--BinsFile": "bins",
    "Sigmond--SamplingsFile": "samplings",
}


@dataclass(frozen=True)
class Group:
    name: str
    #: XML.
    header: str
    #: From each observable's XML to the name of its array.
    observables: dict[str, str]


def sigmond_kind(arrays: Arrays) -> SigmondKind | None:
    if _IDENTIFIER not in arrays.names:
        return None
    return _KINDS.get("".join(arrays.text(_IDENTIFIER)).strip())


def sigmond_groups(arrays: Arrays) -> list[Group]:
    """Those that have observables."""
    groups: dict[str, Group] = {}
    known = set(arrays.names)
    for array in arrays.names:
        name, _, observable = array.partition("/Values/")
        if observable and name not in groups:
            if f"{name}/Header" not in known:
                raise RhoError(f"{arrays.where(name)} lacks the Header that sigmond writes")
            groups[name] = Group(name, "".join(arrays.text(f"{name}/Header")), {})
        if observable:
            groups[name].observables[observable.replace("|", "/")] = array
    if not groups:
        raise RhoError(f"sigmond's file {arrays.path} holds no observables")
    return list(groups.values())


def sigmond_resampling(arrays: Arrays, header: str) -> tuple[Method, int | None]:
    """Of samplings: how they were made, and from how many bins if the header says."""
    sampling = (element(header, "MCSamplingInfo") or "").lower()
    methods: list[Method] = [method for method in get_args(Method) if method in sampling]
    if len(methods) != 1:
        raise RhoError(f"{arrays.path}: its header names neither a jackknife nor a bootstrap")
    bins = element(header, "NumberOfBins") or ""
    return methods[0], int(bins) if re.fullmatch(r"[0-9]{1,9}", bins) and int(bins) > 1 else None


def element(xml: str, tag: str) -> str | None:
    """What stands in the first element `tag`. sigmond's XML has no attributes or entities."""
    opening = re.search(rf"<{tag}\s*(/?)>", xml)
    if opening is None:
        return None
    return "" if opening[1] else xml[opening.end() :].partition(f"</{tag}>")[0].strip()
