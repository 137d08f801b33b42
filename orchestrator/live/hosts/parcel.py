"""One tenant's job with its files inside, for a host that shares no disk with us."""

from dataclasses import dataclass, replace
from pathlib import Path

import tomli_w

from dpos.files.text import MIB, read_text
from dpos.files.toml_text import parse_toml
from dpos.names import fold
from dpos.plumbing.tls import AUTHORITY, CERTIFICATE, KEY
from orchestrator.live.jobs import Job

_FILE, _WALLET, _TLS = Path("tenant.toml"), Path("slices.json"), Path("tls")
_KEY = Path("next-key")


@dataclass(frozen=True)
class Parcel:
    """The job's paths are relative, and so are the names of `files`."""

    job: Job
    files: dict[str, bytes]


def pack(job: Job) -> Parcel:
    """The tenant's file, flows, certificate and wallet, and nothing else that lies beside them."""
    files = {}
    text = read_text(job.file, MIB)
    document = parse_toml(job.file, text)
    for key in document:
        if fold(key) == "flows":
            # The flows may be anywhere on this machine, so the file must name their new place.
            flows = job.file.parent / document[key]
            document[key] = f"flows{flows.suffix}"
            files[document[key]] = flows.read_bytes()
            text = tomli_w.dumps(document)
    files[_FILE.name] = text.encode()
    if job.wallet.exists():
        files[_WALLET.name] = job.wallet.read_bytes()
    for name in (AUTHORITY, CERTIFICATE, KEY):
        if job.tls and (job.tls / name).exists():
            files[f"{_TLS}/{name}"] = (job.tls / name).read_bytes()
    return Parcel(replace(job, file=_FILE, wallet=_WALLET, tls=_TLS if job.tls else None), files)


def with_key(parcel: Parcel, key: str) -> Parcel:
    """Add the key that the tenant is to buy with. In a file, the fork server never sees it."""
    return Parcel(replace(parcel.job, key_file=_KEY), parcel.files | {_KEY.name: key.encode()})


def unpack(parcel: Parcel, folder: Path) -> Job:
    """Write the files into a private folder, and give the job that names them there."""
    for name, content in parcel.files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    return replace(
        parcel.job,
        file=folder / _FILE,
        wallet=folder / _WALLET,
        tls=folder / _TLS if parcel.job.tls else None,
        key_file=folder / _KEY if parcel.job.key_file else None,
    )


def with_our_paths(error: str, folder: str, job: Job) -> str:
    """An error from where a job was unpacked, naming the files that were packed for it."""
    for name, ours in ((_FILE, job.file), (_WALLET, job.wallet), (_TLS, job.tls)):
        if ours:
            error = error.replace(str(Path(folder, name)), str(ours))
    return error
