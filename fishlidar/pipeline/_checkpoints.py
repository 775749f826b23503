"""Finished blocks kept beside the output, so that an interrupted run can go on."""

import hashlib
import shutil
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from fishlidar.core.output import atomic_output, remove_leftovers
from fishlidar.core.version import __version__
from fishlidar.pipeline._block import Block


class Checkpoints:
    """Blocks are reused only by the same code, for the same `identity` of inputs and settings."""

    def __init__(self, output: Path, identity: str) -> None:
        self._root = output.with_name(f".{output.name}.resume")
        digest = hashlib.sha256(f"{__version__} {identity}".encode())
        # A working copy's code changes without its version.
        for source in sorted(Path(__file__).parents[1].rglob("*.py")):
            digest.update(source.read_bytes())
        self._folder = self._root / digest.hexdigest()[:16]
        if self._root.is_dir():
            remove_leftovers(output)
            if not self._folder.is_dir():
                self.discard()

    def has(self, run: int, first_pulse: int) -> bool:
        return self._path(run, first_pulse).is_file()

    def save(self, run: int, block: Block) -> None:
        with atomic_output(self._path(run, block.first_pulse)) as temporary:
            arrays: dict[str, Any] = {"hits": block.hits, "layer_hits": block.layer_hits}
            for name, values in block.variables.items():
                # Text would be pickled, and a pickle is never loaded.
                arrays[name] = values.astype(str) if values.dtype == object else values
            np.savez(temporary, **arrays)

    def load(self, run: int, first_pulse: int) -> Block | None:
        """None if the block was not written whole, as after a power cut."""
        try:
            with self._path(run, first_pulse).open("rb") as file, np.load(file) as stored:
                arrays = {
                    name: values.astype(object) if values.dtype.kind == "U" else values
                    for name, values in stored.items()
                }
            hits, layer_hits = arrays.pop("hits"), arrays.pop("layer_hits")
        except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
            return None
        return Block(first_pulse, arrays, hits, layer_hits)

    def discard(self) -> None:
        shutil.rmtree(self._root, ignore_errors=True)

    def _path(self, run: int, first_pulse: int) -> Path:
        return self._folder / f"{run}-{first_pulse}.npz"
