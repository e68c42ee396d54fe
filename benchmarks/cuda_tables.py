"""Rewrites the tables of docs/cuda.md: `make cuda-tables`. Needs an x86-64 host, but no GPU."""

import re
from pathlib import Path

from rhogpu.backend.launch_shape import TEAM_THREADS, Room
from rhogpu.backend.source import entry_points
from rhogpu.doctor.checks import run_checks
from rhogpu.doctor.sample import Sample
from support.emulation.instances import requested, resources
from support.emulation.stand_in import Machine
from support.emulation.toolkit import ARCHITECTURES, real_module
from support.emulation.typical import typical_launches

PAGE = Path(__file__).parents[1] / "docs" / "cuda.md"
LANES = 32
KERNELS = [name for _, name in entry_points()]
SAP_TASKS = 16**3 * 32 // 4**4 // 2
# The architecture, the multiprocessors, and the threads that each can hold.
DEVICES = {"V100": ("sm_70", 80, 2048), "A100": ("sm_80", 108, 2048), "H100": ("sm_90", 132, 2048)}
# What one unit of a kernel's `count` is, where it is not a site.
ITEMS = {
    "clover_exponential": "chirality of a site",
    "clover_inverse": "chirality of a site",
    "restrict_field": "6 modes of half a block",
    "prolong_field": "chirality of a site",
    "store_modes": "component",
    "coarse_hop": "6 rows of a matrix",
    "true_residual": "128 sites",
    "box_norms": "pair of sites",
    "update_links": "link, overrelaxed",
    "hyp_level": "link, first level",
    "stout_step": "link",
    "laplacian_residuals": "row of 4 sites",
    "multiply_add": "12 numbers, 2 rounds",
    "stream_add": "number",
    "sap_blocks": "block",
    "add_with_gammas": "pair of modes",
    "product_diagonals": "row of 12",
    "mix_spins": "ket and mode",
    "to_real_form": "matrix element",
    "two_line_traces": "task, 3 modes",
    "dots": "1536 components, 3 terms",
    "sum_chunks": "sum of 32 chunks",
    "combine": "4 components, 3 terms",
    "accumulate": "4 components, 3 terms",
    "temporal_gauge": "line of 6 links",
    "close_loops": "4 loops",
}


def table(header, rows, text_columns=1):
    rule = ["---"] * text_columns + ["--:"] * (len(header) - text_columns)
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, rule, *rows))


def in_source_order(expressions):
    known = (e for e in expressions if e.partition("<")[0] in KERNELS)
    return sorted(known, key=lambda e: (KERNELS.index(e.partition("<")[0]), e))


def register_table():
    compilations = {c.expression: c for c in requested(LANES)}
    rows = []
    for expression in in_source_order(compilations):
        used = [resources(compilations[expression], arch) for arch in ARCHITECTURES]
        sizes = (max(getattr(u, kind) for u in used) for kind in ("spilled", "stack", "shared"))
        rows.append([f"`{expression}`", *(u.registers for u in used), *sizes])
    version = ".".join(map(str, real_module("cuda.bindings.nvrtc").nvrtcVersion()[1:]))
    header = [f"kernel (NVRTC {version})", *ARCHITECTURES, "spilled", "stack", "shared"]
    return table(header, rows)


def team_table():
    """The default teams of SAP on 16^3x32."""
    (sap,) = (c for c in requested(LANES) if c.expression.startswith("sap_blocks<"))
    rows = []
    for name, (architecture, *device) in DEVICES.items():
        room = Room(*device, resources(sap, architecture).registers)
        threads = room.team_size(SAP_TASKS)
        shares = (room.occupancy(size, SAP_TASKS) for size in (threads, TEAM_THREADS))
        rows.append([name, threads, *(f"{share:.0%}" for share in shares)])
    return table(["GPU", "threads", "occupancy", f"with {TEAM_THREADS} threads"], rows)


def cost_table(events):
    """Of each instance's first launch."""
    first = {event.name: event for event in reversed(events)}
    rows = []
    for expression in in_source_order(first):
        name, real, lanes = re.findall(r"\w+", expression)
        cost, threads = first[expression].outcome, first[expression].count * int(lanes)
        amounts = (f"{amount / threads:,.0f}" for amount in (cost.flops, cost.bytes))
        item = ITEMS.get(name, "site")
        rows.append([f"`{name}`", real, item, *amounts, f"{cost.flops / cost.bytes:.1f}"])
    return table(["kernel", "precision", "item", "flops", "bytes", "flops a byte"], rows, 3)


def main():
    machine = Machine("measured", multiprocessors=108)
    typical_launches(machine.backend(), LANES)()
    if not all(result.passed for result in run_checks(Sample(machine.backend(), LANES))):
        raise SystemExit("the kernels fail their checks: run make test-cuda")
    page = PAGE.read_text()
    for name, text in (
        ("registers", register_table()),
        ("costs", cost_table(machine.events)),
        ("teams", team_table()),
    ):
        start, end = f"<!-- {name} -->", f"<!-- end of {name} -->"
        page = f"{page.split(start)[0]}{start}\n{text}\n{end}{page.split(end)[1]}"
    PAGE.write_text(page)


if __name__ == "__main__":
    main()
