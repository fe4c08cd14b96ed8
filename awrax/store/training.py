"""The checkpoint of a search or a training."""

import time
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import jax
import numpy as np

from awrax.base.errors import AwraxError, blaming
from awrax.base.formats import SEARCH_FORMAT
from awrax.base.progress import log
from awrax.settings.config import Config
from awrax.store.archive import DAMAGED, pack, unpack
from awrax.store.fingerprints import UNCHECKED, Fingerprints, changed_days
from awrax.store.folder import ResultFolder
from awrax.store.identity import Identity, require_unchanged

Tree = TypeVar("Tree")

SECONDS_BETWEEN_CHECKPOINTS = 5
_INPUT = "fingerprints of "


class Checkpoints:
    """A search's or a training's arrays, kept in the folder every few seconds."""

    def __init__(self, folder: ResultFolder, identity: Identity, config: Config) -> None:
        self._folder, self._identity, self._saved_at = folder, identity, -np.inf
        self.previous: dict[str, np.ndarray] = {}
        """What an interrupted job left."""
        if content := folder.read_checkpoint():
            with self.reading():
                stored, self.previous = unpack(content, folder.path, SEARCH_FORMAT)
            require_unchanged(stored, identity, config, folder.path)
        self._inputs = {k: self.previous.pop(k) for k in list(self.previous) if _INPUT in k}

    def require_same_inputs(self, now: Fingerprints) -> None:
        before, self._inputs = self._inputs, {_INPUT + k: v for k, v in now.items()}
        if self.previous and not before:
            log.warning("%s: %s", self._folder.path, UNCHECKED)
        changed = [k for k, v in now.items() if changed_days(before.get(_INPUT + k, v), v).size]
        if changed:
            raise AwraxError(
                f"{self._folder.path}: cannot be resumed, because its inputs have changed: "
                f"{', '.join(changed)}; restore them, choose another output.path, or start again "
                "with --overwrite"
            )

    def reading(self) -> AbstractContextManager[None]:
        return blaming(self._folder.path, DAMAGED)

    def resumed(self, fresh: Tree) -> Tree:
        """A tree like `fresh`, from the numbered leaves that an interrupted job left, if any."""
        if not self.previous:
            return fresh
        with self.reading():
            leaves = [self.previous[str(number)] for number in range(len(self.previous))]
            return jax.tree.unflatten(jax.tree.structure(fresh), leaves)

    def offer_tree(self, tree: Any, is_last: bool) -> None:
        self.offer({str(k): leaf for k, leaf in enumerate(jax.tree.leaves(tree))}, is_last)

    def offer(self, arrays: Mapping[str, Any], is_last: bool) -> None:
        if is_last or time.monotonic() - self._saved_at > SECONDS_BETWEEN_CHECKPOINTS:
            arrays = {**arrays, **self._inputs}
            self._folder.write_checkpoint(pack(self._identity, SEARCH_FORMAT, arrays))
            self._saved_at = time.monotonic()
