"""Finished LPDS tasks on disk: one JSON file each, named by a hash of all that decides its scores."""

import hashlib
import json
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from tvpzoo.analysis.segment import Score

CACHE_FORMAT = 1


def digest(description: Any, arrays: list[np.ndarray]) -> str:
    """Of plain data and arrays."""
    value = hashlib.sha256(json.dumps(description, sort_keys=True).encode())
    for array in arrays:
        value.update(str(array.shape).encode() + np.asarray(array, dtype="<f8").tobytes())
    return value.hexdigest()[:32]


class Cache:
    """With no folder it holds nothing."""

    def __init__(self, folder: Any) -> None:
        self.folder = None if folder is None else Path(folder).expanduser()
        if self.folder is not None:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise ValueError(f"cache must name a folder that can be made: {error}") from None

    def read(self, key: str, length: int) -> list[Score] | None:
        """None if the file is absent, damaged, or from a later format."""
        if self.folder is None:
            return None
        try:
            stored = json.loads((self.folder / f"{key}.json").read_text())
            scores = [
                {name: each[name] for name in ("score", "mcse", "draws")}
                for each in stored["scores"]
            ]
            intact = stored["checksum"] == digest([key, scores], []) and len(scores) == length
            return scores if intact and stored["format_version"] == CACHE_FORMAT else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def write(self, key: str, scores: list[Score]) -> None:
        """Atomically. A task with a failed date is not kept, so that it is tried again."""
        if self.folder is None or any("error" in score for score in scores):
            return
        stored = {
            "format_version": CACHE_FORMAT,
            "scores": scores,
            "checksum": digest([key, scores], []),
        }
        with tempfile.NamedTemporaryFile("w", dir=self.folder, suffix=".tmp", delete=False) as file:
            json.dump(stored, file)
            file.flush()
            os.fsync(file.fileno())
        os.replace(file.name, self.folder / f"{key}.json")
