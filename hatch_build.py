"""Put the compiled kernels in the wheel. Without a compiler it is pure Python, and slower."""

from __future__ import annotations

import runpy
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

KERNELS = "hsisub/kernels"


class KernelsHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        source = Path(self.root, KERNELS)
        builds = runpy.run_path(str(source / "builds.py"))
        self.scratch = tempfile.TemporaryDirectory()
        is_editable = version == "editable"
        try:
            files = builds["compile_into"](source if is_editable else Path(self.scratch.name))
        except OSError as error:
            self.app.display_warning(f"hsisub will run without its compiled kernels: {error}")
            return
        if is_editable:
            for stale in set(source.glob("*.so")) - set(files):
                stale.unlink()
            return
        build_data["force_include"] |= {str(file): f"{KERNELS}/{file.name}" for file in files}
        build_data["pure_python"] = False
        build_data["tag"] = f"py3-none-{builds['PLATFORM'].replace('-', '_')}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.scratch.cleanup()
