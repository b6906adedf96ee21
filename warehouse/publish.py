"""Publishing: the new marts are written aside, and then replace the old ones in one step."""

from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

import polars as pl

from dynprov.schemas.catalogue import Item, standard_catalogue
from dynprov.schemas.tables import Table, table, tables
from dynprov.warehouse import files, parquet, releases
from dynprov.warehouse.changes import changes
from dynprov.warehouse.datapackage import datapackage
from dynprov.warehouse.manifest import MANIFEST, Manifest, Signature, release_id
from dynprov.warehouse.marts import CALL_ITEMS, Marts
from dynprov.warehouse.parquet import Written
from dynprov.warehouse.signatures import differences, sign_file
from dynprov.warehouse.store import Store, now


class Publication:
    """Needs the store's lock. Nothing shows until `commit`."""

    def __init__(self, store: Store, *, synthetic: bool) -> None:
        self._store, self._synthetic = store, synthetic
        self._folder = store.scratch / "marts"
        self._folder.mkdir()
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

    def commit(self, manifest: Manifest, command: str, recipe: Path | None = None, *, revised: int = 0) -> Manifest:
        """Publish a release. `recipe` is a folder with its settings and scenarios, unless those are the last one's."""
        store, before = self._store, self._store.manifest()
        releases.keep_current(store)
        manifest = self._as_release(manifest, before, command, revised)
        recipe = recipe or (store.releases / before.release_id if before else store.root)
        self._describe(manifest)
        manifest, pending = manifest.model_copy(update={"checksums": files.seals(self._folder)}), None
        if (kept := store.releases / manifest.release_id).exists():
            manifest = manifest.model_copy(update={"kept": releases.renew(kept, self.so_far(manifest))})
        else:
            pending, manifest = releases.keep(store, self.so_far(manifest), recipe)
        self._swap_in(manifest)
        if pending:
            store.settle_release(pending)
        if before and before.inputs.demo and not manifest.inputs.demo:
            releases.forget_demo(store)
        return manifest

    def _as_release(self, manifest: Manifest, before: Manifest | None, command: str, revised: int) -> Manifest:
        facts = {
            "row_counts": dict(sorted(self._row_counts.items())),
            "contents": dict(sorted(self._contents.items())),
            "synthetic": self._synthetic,
            "published_at": now(),
            "dynprov_version": version("dynprov"),
            "command": command,
        }
        manifest = manifest.model_copy(update=facts)
        release, said = release_id(manifest.published_at, manifest.fingerprint), changes(before, manifest, revised)
        if before and before.contents and manifest.inputs.by_quarter() == before.inputs.by_quarter():
            lost = Marts(self._store.marts, before)
            differing = differences(before.contents, manifest.contents)["mart"].unique(maintain_order=True)
            if differing.len():
                said.append(f"other figures in {', '.join(differing)}")
            elif not lost.is_all_there() and manifest.fingerprint == before.fingerprint:
                # Marts that were lost, and have come back the same, are still that release.
                same = before.model_dump(include={"published_at", "command", "changes"})
                return manifest.model_copy(update=same | {"release": before.release_id})
        return manifest.model_copy(update={"release": release, "changes": said})

    def _describe(self, manifest: Manifest) -> None:
        added = {name: Item.model_validate(item) for name, item in manifest.added_items.items()}
        described = datapackage(
            self.so_far(manifest), tables(standard_catalogue().extended(added)), synthetic=self._synthetic
        )
        files.write_bytes(self._folder / "datapackage.json", described)

    def _swap_in(self, manifest: Manifest) -> None:
        files.write_bytes(self._folder / MANIFEST, manifest.model_dump_json(indent=1).encode())
        files.flush(self._folder)
        marts, outgoing = self._store.marts, self._store.outgoing
        if not marts.exists():
            self._folder.rename(marts)
        elif not files.exchange(self._folder, marts):
            marts.rename(outgoing)
            self._folder.rename(marts)
            outgoing.rename(self._folder)
        files.flush(self._store.root)
