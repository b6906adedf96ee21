"""Publishing: the new marts are written aside, and then replace the old ones in one step."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

import polars as pl

from dynprov.schemas.tables import Table, table, tables
from dynprov.warehouse import files, parquet, pruning, releases
from dynprov.warehouse.changes import in_words
from dynprov.warehouse.datapackage import datapackage
from dynprov.warehouse.manifest import FORMAT_VERSION, Manifest, Signature, release_id, write_manifest
from dynprov.warehouse.marts import CALL_ITEMS, DESCRIPTION, Marts, catalogue_of
from dynprov.warehouse.parquet import Written
from dynprov.warehouse.signatures import sign_file
from dynprov.warehouse.software import this_software
from dynprov.warehouse.store import Store, now


class Publication:
    """Needs the store's lock. Nothing shows until `commit`."""

    def __init__(self, store: Store, *, synthetic: bool) -> None:
        self._store, self._synthetic = store, synthetic
        self._folder = store.scratch / "marts"
        self._folder.mkdir(parents=True)
        self._row_counts: dict[str, int] = {}
        self._contents: dict[str, dict[str, Signature]] = {}

    def so_far(self, manifest: Manifest) -> Marts:
        own = {"row_counts": dict(sorted(self._row_counts.items())), "checksums": files.seals(self._folder)}
        return Marts(self._folder, manifest.model_copy(update=own))

    def write(self, table: Table, parts: pl.DataFrame | Iterable[pl.DataFrame], after: Written | None = None) -> None:
        """Validate a mart and write it. Parts must not share a key."""
        parts = [parts] if isinstance(parts, pl.DataFrame) else parts
        tally = parquet.write(
            self._folder / f"{table.name}.parquet", table, parts, synthetic=self._synthetic, after=after
        ).tally
        self._row_counts[table.name], self._contents[table.name] = tally.rows, tally.signatures()

    def add_call_items(self, quarter: str, path: Path, rows: int) -> None:
        files.link_or_copy(path, self._folder / CALL_ITEMS / f"{quarter}.parquet")
        self._row_counts[CALL_ITEMS] = self._row_counts.get(CALL_ITEMS, 0) + rows

    def carry(self, published: Marts, name: str) -> None:
        """Keep a published mart as it is."""
        for path in published.files(name):
            files.link_or_copy(path, self._folder / path.relative_to(published.folder))
        self._row_counts[name] = published.manifest.row_counts[name]
        if name != CALL_ITEMS:
            self._contents[name] = published.manifest.contents.get(name) or sign_file(published.files(name)[0])

    def carry_result(self, published: Marts, name: str) -> None:
        """Keep a saved analysis, with any columns that its table has gained since."""
        if published.lacking(name):
            self.write(table(name), published.read(name))
        else:
            self.carry(published, name)

    def release_id(self, manifest: Manifest) -> str:
        """The id that the release will have. Its time is fixed when this is first asked."""
        return release_id(self._published_at, manifest.fingerprint)

    @cached_property
    def _published_at(self) -> str:
        return now()

    def commit(self, manifest: Manifest, command: str, recipe: Path | None = None, *, revised: int = 0) -> Manifest:
        """Publish a release. `recipe` is a folder with its settings and scenarios, unless those are the last one's."""
        store, last = self._store, self._store.manifest()
        if last and self._has_come_back(manifest, last):
            self._describe(last)
            manifest = last.model_copy(update={"checksums": files.seals(self._folder)})
            manifest = releases.fill(store, store.releases / last.release_id, manifest, self._folder)
            self._swap_in(manifest)
            return manifest
        releases.keep_current(store)
        before = last and Store(store.root, last.release_id).manifest()
        recipe = recipe or (store.releases / before.release_id if before else store.root)
        pending = releases.begin(store, self.release_id(manifest), recipe)
        manifest = self._as_release(manifest, before, command, files.seals(pending))
        self._describe(manifest)
        facts = {"changes": in_words(before, manifest, revised), "checksums": files.seals(self._folder)}
        manifest = releases.fill(store, pending, manifest.model_copy(update=facts), self._folder)
        self._swap_in(manifest)
        store.settle_release(pending)
        if before and before.inputs.demo and not manifest.inputs.demo:
            pruning.forget_demo(store)
        return manifest

    def _has_come_back(self, manifest: Manifest, last: Manifest) -> bool:
        """Marts that were lost, and have been built again byte for byte, are still that release."""
        then = {name: seal for name, seal in last.checksums.items() if name != DESCRIPTION}
        is_same = manifest.fingerprint == last.fingerprint and then == files.seals(self._folder)
        return is_same and not Marts(self._store.marts, last).is_all_there()

    def _as_release(self, manifest: Manifest, before: Manifest | None, command: str, kept: dict[str, str]) -> Manifest:
        facts = {
            "format_version": FORMAT_VERSION,
            "row_counts": dict(sorted(self._row_counts.items())),
            "contents": dict(sorted(self._contents.items())),
            "synthetic": self._synthetic,
            "published_at": self._published_at,
            "release": self.release_id(manifest),
            "number": before.number + 1 if before else 1,
            "command": command,
            "kept": kept,
        }
        # Marts that are carried over were made by the code that built them, whichever version saves a result beside.
        if not manifest.dynprov_version:
            facts |= {"dynprov_version": this_software().version, "software": this_software()}
        return manifest.model_copy(update=facts)

    def _describe(self, manifest: Manifest) -> None:
        described = datapackage(self.so_far(manifest), tables(catalogue_of(manifest)))
        files.write_bytes(self._folder / DESCRIPTION, described)

    def _swap_in(self, manifest: Manifest) -> None:
        write_manifest(self._folder, manifest)
        files.flush(self._folder)
        marts, outgoing = self._store.marts, self._store.outgoing
        if not marts.exists():
            self._folder.rename(marts)
        elif not files.exchange(self._folder, marts):
            marts.rename(outgoing)
            self._folder.rename(marts)
            outgoing.rename(self._folder)
        files.flush(self._store.root)
