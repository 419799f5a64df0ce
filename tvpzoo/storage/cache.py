"""A study's finished origins on disk, under hashes of all that decides them.

Format 3 has one JSON file for each block of origins, with each one's score under a key of its own,
and one file of draws for each origin in the folder ``draws``. `old_formats` reads the earlier ones.
"""

import hashlib
import io
import json
import os
import tempfile
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tvpzoo.sequential.particles import Snapshot
from tvpzoo.sequential.score import Score
from tvpzoo.sequential.segment import Origin

CACHE_FORMAT = 3


def digest(description: Any, arrays: list[np.ndarray]) -> str:
    """Return a hash of plain data and arrays."""
    value = hashlib.sha256(json.dumps(description, sort_keys=True).encode())
    for array in arrays:
        value.update(str(array.shape).encode() + np.asarray(array, dtype="<f8").tobytes())
    return value.hexdigest()[:32]


class Cache:
    """A folder of finished origins. With no folder it holds nothing."""

    def __init__(self, folder: str | os.PathLike[str] | None) -> None:
        self.folder = None if folder is None else Path(folder).expanduser()
        if self.folder is not None:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise ValueError(f"cache must name a folder that can be made: {error}") from None

    def read_scores(self, key: str | None, version: int) -> Any:
        """Return the file's content, or None if it is absent, damaged, or of another format."""
        if self.folder is None or key is None:
            return None
        try:
            stored = json.loads((self.folder / f"{key}.json").read_text())
            intact = stored["checksum"] == digest([key, stored["scores"]], [])
            return stored["scores"] if intact and stored["format_version"] == version else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def read_origin(
        self, block: str, key: str, with_draws: bool, version: int = CACHE_FORMAT
    ) -> Origin | None:
        """Return an origin's score, and its draws if those are wanted; or None if either is lacking."""
        score = (self.read_scores(block, version) or {}).get(key)
        if score is None or not with_draws:
            return None if score is None else Origin(score)
        snapshot = self._draws(key, version)
        return None if snapshot is None else Origin(score, snapshot)

    def write(self, block: str, scores: Mapping[str, Score]) -> None:
        """Add to a block's scores, all at once. One that failed is not kept, so that it is tried again."""
        kept = self.read_scores(block, CACHE_FORMAT) or {}
        kept |= {key: each for key, each in scores.items() if "error" not in each}
        if kept:
            stored = {
                "format_version": CACHE_FORMAT,
                "scores": kept,
                "checksum": digest([block, kept], []),
            }
            self._replace(f"{block}.json", json.dumps(stored).encode())

    def _draws(self, key: str, version: int) -> Snapshot | None:
        """Return the file's content, or None if it is absent, damaged, or of another format."""
        if self.folder is None:
            return None
        try:
            with np.load(io.BytesIO((self.folder / "draws" / f"{key}.npz").read_bytes())) as stored:
                if stored["format_version"] != version:
                    return None
                values = {
                    (group, name, row, None if columns is None else tuple(columns)): stored[
                        f"arr_{i}"
                    ]
                    for i, (group, name, row, columns) in enumerate(
                        json.loads(str(stored["places"]))
                    )
                }
                return Snapshot(values, stored["source"], int(stored["fit"]))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
            return None

    def write_draws(self, key: str, snapshot: Snapshot) -> None:
        """Store the draws of one origin."""
        if self.folder is not None:
            content = io.BytesIO()
            np.savez(
                content,
                *snapshot.values.values(),
                places=json.dumps(list(snapshot.values)),
                source=snapshot.source,
                fit=snapshot.fit,
                format_version=CACHE_FORMAT,
            )
            self._replace(f"draws/{key}.npz", content.getvalue())

    def _replace(self, name: str, content: bytes) -> None:
        """Replace a file atomically."""
        if self.folder is None:
            return
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".tmp", delete=False) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(file.name, path)
