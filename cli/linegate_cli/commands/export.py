"""``linegate export``."""

import json

from linegate_sim.staging import staged_folder
from linegate_tables import find_design

from ..display import progress
from ..options import DesignName, Output, Parameters, Width, chosen

__all__ = ["export"]


def export(
    design: DesignName, output: Output, width: Width = None, parameters: Parameters = None
) -> None:
    """Write a pipeline or a core as Verilog with AXI ports, and its manifest."""
    build = find_design(design).build(**chosen(width, parameters))
    with staged_folder(output) as draft, progress() as status:
        status("Converting the gateware to Verilog")
        converted = build.export()
        files = {f"{converted.top}.v": converted.verilog}
        if converted.manifest is not None:
            files["manifest.json"] = json.dumps(converted.manifest, indent=1) + "\n"
        for name, text in files.items():
            (draft / name).write_text(text)
    print(f"Wrote {' and '.join(files)} to {output}. The top module is {converted.top}.")
