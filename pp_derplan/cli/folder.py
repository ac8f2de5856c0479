"""Writing a set of files into a folder: all of them, or none."""

import itertools
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pp_derplan.errors import InputError
from pp_derplan.solve.clock import Clock


def unused_name(stem: str) -> Path:
    """``stem``, or else the first of ``stem-2``, ``stem-3``, ... that does not exist here."""
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(path for path in map(Path, names) if not path.exists())


class Folder:
    """The first of ``names`` marks a whole set: it goes first and comes last when a set is replaced."""

    def __init__(self, path: Path, names: Sequence[str], *, replace: bool, remedy: str) -> None:
        self.path, self._names, self._replace, self._remedy = path, names, replace, remedy

    def require_writable(self, inputs: Iterable[Path] = ()) -> None:
        """Fail now, and not after the work is done."""
        with self._writing():
            if self.path.exists() and not self.path.is_dir():
                raise InputError(f"{self.path} is a file. Give a folder.")
            for target, source in itertools.product(self._present(), inputs):
                if target.samefile(source):
                    raise InputError(f"The results would replace the input {source}. Give another folder with --out.")
            self._require_room()
            self._new_draft().rmdir()

    @contextmanager
    def filled(self) -> Iterator[Path]:
        """A draft folder to write to, whose files take their places if the block succeeds."""
        with self._writing():
            draft = self._new_draft()
            try:
                yield draft
                with Clock().catching_interrupts():
                    self._publish(draft)
            finally:
                shutil.rmtree(draft, ignore_errors=True)

    def _present(self) -> list[Path]:
        return [self.path / name for name in self._names if (self.path / name).exists()]

    def _require_room(self) -> None:
        present = self._present()
        if in_the_way := [path.name for path in present if path.is_dir() or not self._replace]:
            raise InputError(f"{self.path} already has {', '.join(in_the_way)}. {self._remedy}")

    def _new_draft(self) -> Path:
        """On the target's file system, where renaming is atomic."""
        home = next(path for path in [self.path.absolute(), *self.path.absolute().parents] if path.exists())
        draft = home / f".pp-derplan-{uuid.uuid4().hex}"
        draft.mkdir()
        return draft

    def _publish(self, draft: Path) -> None:
        if not self._replace and self._present():
            # Another run has written here since the start, and neither result should be lost.
            self.path = unused_name(str(self.path.resolve()))
        if not self.path.exists():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            draft.rename(self.path)
            return
        for path in self._present():
            path.unlink()
        for name in reversed(self._names):
            if (draft / name).exists():
                (draft / name).replace(self.path / name)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"Cannot write to {self.path}: {error.strerror}. Give a writable folder.") from error
