"""What sigmond's HDF5 files of bins and of samplings have in common.

Each top group but /Info has an XML `Header`, and under `Values` one vector for each real
observable, named by the observable's XML with | for /.
"""

import re
from dataclasses import dataclass
from typing import Literal

from rhogpu.errors import RhoError
from rhogpu.exchange.containers import Arrays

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


def element(xml: str, tag: str) -> str | None:
    """What stands in the first element `tag`. sigmond's XML has no attributes or entities."""
    opening = re.search(rf"<{tag}\s*(/?)>", xml)
    if opening is None:
        return None
    return "" if opening[1] else xml[opening.end() :].partition(f"</{tag}>")[0].strip()
