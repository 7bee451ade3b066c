"""The checkpoints of a study's fits that are under way: a file each, in a folder beside the study's own."""

import contextlib
from collections.abc import Container
from pathlib import Path

from bergm_jax.errors import warn
from bergm_jax.runtime.atomic import atomic_path
from bergm_jax.runtime.checkpoint import NOT_WRITTEN
from bergm_jax.runtime.container import write_error


class Partials:
    def __init__(self, checkpoint: Path) -> None:
        self._folder = checkpoint.with_name(checkpoint.name + ".partial")
        self._at_start = self._stamps()
        self._begun = {name.partition("-")[0] for name, _, _ in self._at_start}

    def make_folder(self) -> bool:
        """Whether there is one. Like a write that fails, its lack does not end the study."""
        try:
            self._folder.mkdir(exist_ok=True)
        except OSError as error:
            warn(
                f"Only finished fits will be saved, as the folder {str(self._folder)!r} could not be made: "
                f"{error.strerror}. Give another checkpoint to save those under way too."
            )
            return False
        return True

    def path(self, position: int, digest: str) -> Path:
        """With a digest of the fit in the name, a network that was mended starts afresh."""
        return self._folder / f"{position}-{digest[:16]}.nc"

    def had_file(self, position: int) -> bool:
        """Whether an earlier call left one for this network."""
        return str(position) in self._begun

    def store(self, path: Path, content: bytes) -> None:
        """A checkpoint that a worker has sent back."""
        try:
            with atomic_path(path) as temporary:
                temporary.write_bytes(content)
        except OSError as error:
            warn(f"{NOT_WRITTEN} {write_error(path, error)}")

    def have_advanced(self) -> bool:
        return not self._stamps() <= self._at_start

    def discard(self, positions: Container[int]) -> None:
        for path in self._files():
            if int(path.name.partition("-")[0]) in positions:
                with contextlib.suppress(OSError):
                    path.unlink()

    def remove_folder_if_empty(self) -> None:
        with contextlib.suppress(OSError):
            self._folder.rmdir()

    def _files(self) -> list[Path]:
        found = self._folder.glob(f"*-{'[0-9a-f]' * 16}.nc")
        return [path for path in found if path.name.partition("-")[0].isdecimal()]

    def _stamps(self) -> set[tuple[str, int, int]]:
        stamps = set()
        for path in self._files():
            with contextlib.suppress(OSError):
                status = path.stat()
                stamps.add((path.name, status.st_size, status.st_mtime_ns))
        return stamps
