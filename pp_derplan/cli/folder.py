"""Writing a set of files into a folder: all of them, or none."""

import errno
import itertools
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from pp_derplan.cli.draft import new_draft, remove_abandoned_drafts
from pp_derplan.errors import InputError
from pp_derplan.files import CLOSE_IT, unused_name
from pp_derplan.interrupts import delaying_termination
from pp_derplan.solve.clock import Clock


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
            remove_abandoned_drafts(self.path)
            with delaying_termination():
                with new_draft(self.path) as draft:
                    pass
                draft.rmdir()

    @contextmanager
    def filled(self) -> Iterator[Path]:
        """A draft folder to write to, whose files take their places if the block succeeds.

        If they cannot, the earlier files stay, and the error says where the new ones are.
        """
        with self._writing(), new_draft(self.path) as draft:
            yield draft
        with delaying_termination(), Clock().catching_interrupts():
            try:
                self._publish(draft)
            except OSError as error:
                sentences = [f"Cannot write to {self.path}: {error.strerror}.", *getattr(error, "__notes__", [])]
                kept = self._set_beside(draft)
                raise InputError(" ".join([*sentences, f"The new files are in {kept}."])) from error

    def _present(self) -> list[Path]:
        return [self.path / name for name in self._names if (self.path / name).exists()]

    def _require_room(self) -> None:
        present = self._present()
        if in_the_way := [path.name for path in present if path.is_dir() or not self._replace]:
            raise InputError(f"{self.path} already has {', '.join(in_the_way)}. {self._remedy}")

    def _publish(self, draft: Path) -> None:
        if not self._replace and self._present():
            # Another run has written here since the start, and neither result should be lost.
            self.path = unused_name(str(self.path.resolve()))
        if not self.path.exists():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            draft.rename(self.path)
            return
        self._exchange(draft)
        shutil.rmtree(draft, ignore_errors=True)

    def _exchange(self, draft: Path) -> None:
        """Nothing is deleted until every file has moved, so that each move can be taken back."""
        earlier = unused_name(str(self.path / "earlier-results"))
        moves = [(path, earlier / path.name) for path in self._present()]
        moves += [(draft / name, self.path / name) for name in reversed(self._names) if (draft / name).exists()]
        earlier.mkdir()
        begun = []
        try:
            for source, target in moves:
                if source.is_dir():
                    raise IsADirectoryError(errno.EISDIR, f"{source.name} is a folder")
                begun.append((source, target))
                source.replace(target)
        except BaseException as error:
            if isinstance(error, PermissionError) and begun:
                error.add_note(f"{begun[-1][0].name} cannot be replaced. {CLOSE_IT}")
            error.add_note(_taken_back(begun, earlier))
            raise
        shutil.rmtree(earlier, ignore_errors=True)

    def _set_beside(self, draft: Path) -> Path:
        try:
            return draft.rename(unused_name(str(self.path.resolve())))
        except OSError:
            return draft

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"Cannot write to {self.path}: {error.strerror}. Give a writable folder.") from error


def _taken_back(moves: Sequence[tuple[Path, Path]], earlier: Path) -> str:
    """Undo those of the moves that were made, and say where that leaves the earlier files."""
    try:
        for source, target in reversed(moves):
            if not source.exists():
                target.replace(source)
    except OSError:
        return f"The folder is incomplete: the earlier files that it lacks are in {earlier}."
    with suppress(OSError):
        earlier.rmdir()
    return "The folder is as it was."
