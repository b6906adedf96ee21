"""Where releases are copied to: a folder, or S3-compatible storage.

Each release has the folder ADDRESS/ID. ADDRESS/latest is a text file that holds the newest whole one's id.
"""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from dynprov.schemas.errors import DynprovError, InputError
from dynprov.warehouse import files
from dynprov.warehouse.manifest import MANIFEST

if TYPE_CHECKING:
    from pyarrow.fs import FileSystem

LATEST = "latest"
_CHUNK_BYTES = 4 * 1024**2
_CONNECT_SECONDS, _REQUEST_SECONDS, _TRIES = 10, 60, 3


@dataclass(frozen=True)
class Destination:
    """`address` is a full path, or s3://bucket/prefix."""

    address: str

    @classmethod
    def at(cls, text: str) -> "Destination":
        if not re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", text):
            return cls(str(Path(text).expanduser().absolute()))
        parts = urlsplit(text)
        if parts.scheme == "file" and not parts.netloc:
            return cls(unquote(parts.path))
        if parts.scheme != "s3" or not parts.netloc:
            raise InputError(
                f"--publish-to takes a folder or s3://BUCKET/PREFIX, not a {parts.scheme}: address like this"
            )
        if "@" in parts.netloc or parts.query:
            advice = "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_REGION and AWS_ENDPOINT_URL"
            raise InputError(f"--publish-to is shown in logs, so it takes no keys or options; set {advice}")
        return cls(f"s3://{parts.netloc}{parts.path.rstrip('/')}")

    @property
    def _is_s3(self) -> bool:
        return self.address.startswith("s3://")

    def check_apart_from(self, warehouse: Path) -> None:
        if not self._is_s3 and Path(self.address).resolve().is_relative_to(warehouse.resolve()):
            raise InputError(f"--publish-to {self.address} is inside the warehouse; give a folder outside it")

    def copy(self, release: str, marts: Path) -> bool:
        """Copy a folder of marts, and then point `latest` at it. False if both were so already."""
        from pyarrow import ArrowException

        try:
            return self._copy(self._file_system(), self.address.removeprefix("s3://"), release, marts)
        except (OSError, ArrowException) as error:
            raise DynprovError(
                f"release {release} was not copied to {self.address}: {str(error).rstrip('.')}"
            ) from error

    def _copy(self, storage: "FileSystem", root: str, release: str, marts: Path) -> bool:
        # The manifest goes last, so a release that has one is whole.
        paths = sorted(
            (path for path in marts.rglob("*") if path.is_file()), key=lambda path: (path.name == MANIFEST, path)
        )
        sizes = {path.relative_to(marts).as_posix(): path.stat().st_size for path in paths}

        def has_all(folder: str) -> bool:
            return [info.size for info in storage.get_file_info([f"{folder}/{name}" for name in sizes])] == [
                *sizes.values()
            ]

        home, pointer = f"{root}/{release}", f"{root}/{LATEST}"
        if not (was_there := has_all(home)):
            for name in sizes:
                self._put(storage, marts / name, f"{home}/{name}")
            if not has_all(home):
                raise OSError("the copies are not the size of the files")
        with suppress(FileNotFoundError), storage.open_input_stream(pointer) as stream:
            if stream.read() == release.encode():
                return not was_there
        self._put(storage, release.encode(), pointer)
        return True

    def _put(self, storage: "FileSystem", content: Path | bytes, target: str) -> None:
        """Through a passing name, since a stream that is cut off is still closed, and would leave half a file."""
        folder, _, name = target.rpartition("/")
        passing = f"{folder}/.{name}.partial"
        if not self._is_s3:
            storage.create_dir(folder)
        with storage.open_output_stream(passing, compression=None) as stream:
            if isinstance(content, bytes):
                stream.write(content)
            else:
                with content.open("rb") as source:
                    stream.upload(source, _CHUNK_BYTES)
        if not self._is_s3:
            files.flush(Path(passing))
        storage.move(passing, target)

    def _file_system(self) -> "FileSystem":
        from pyarrow import fs

        if not self._is_s3:
            return fs.LocalFileSystem()
        # Without keys and a region, the library would ask a cloud's metadata service for them.
        os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
        setting = os.environ.get
        endpoint = urlsplit(setting("AWS_ENDPOINT_URL_S3") or setting("AWS_ENDPOINT_URL") or "")
        if bool(setting("AWS_ACCESS_KEY_ID")) != bool(setting("AWS_SECRET_ACCESS_KEY")):
            raise OSError("set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither")
        return fs.S3FileSystem(
            access_key=setting("AWS_ACCESS_KEY_ID"),
            secret_key=setting("AWS_SECRET_ACCESS_KEY"),
            session_token=setting("AWS_SESSION_TOKEN"),
            region=setting("AWS_REGION") or setting("AWS_DEFAULT_REGION") or "us-east-1",
            scheme=endpoint.scheme if endpoint.netloc else "https",
            endpoint_override=f"{endpoint.netloc}{endpoint.path}".rstrip("/")
            if endpoint.netloc
            else endpoint.geturl() or None,
            connect_timeout=_CONNECT_SECONDS,
            request_timeout=_REQUEST_SECONDS,
            retry_strategy=fs.AwsStandardS3RetryStrategy(_TRIES),
        )
