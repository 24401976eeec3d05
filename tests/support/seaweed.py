"""SeaweedFS: a real S3 server, on this machine alone."""

import socket
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from s3fs import S3FileSystem
from support.processes import DUMMY_S3, HOST, environment, running, wait_for

_SERVICES = ("master", "volume", "filer", "s3")


@contextmanager
def seaweed(folder):
    """The endpoint of a new server with a bucket named ``bucket``. It takes the dummy keys, and checks signatures."""
    flags = [f"-{service}.port{kind}" for service in _SERVICES for kind in ("", ".grpc")]
    with ExitStack() as held:  # Held together, so that no two are the same.
        ports = {flag: held.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for flag in flags}
    command = [
        *("weed", f"-logdir={folder}", "server", "-s3", f"-dir={folder}", f"-ip={HOST}", f"-ip.bind={HOST}"),
        *("-master.telemetry=false", "-s3.port.iceberg=0", "-master.volumeSizeLimitMB=64", "-volume.max=32"),
        *("-volume.minFreeSpace=0", "-filer.localSocket=filer.sock", "-s3.localSocket=s3.sock"),
        *(f"{flag}={port}" for flag, port in ports.items()),
    ]
    endpoint = f"http://{HOST}:{ports['-s3.port']}"
    try:
        with running(command, folder / "weed.log", environment(), cwd=folder) as process:
            wait_for(lambda: _is_listening(ports["-s3.port"]), process)
            S3FileSystem(
                key=DUMMY_S3["AWS_ACCESS_KEY_ID"],
                secret=DUMMY_S3["AWS_SECRET_ACCESS_KEY"],
                endpoint_url=endpoint,
            ).call_s3("create_bucket", Bucket="bucket")
            yield endpoint
    finally:
        for service in _SERVICES:  # No flag moves these.
            Path(f"/tmp/seaweedfs-{service}-grpc-{ports[f'-{service}.port.grpc']}.sock").unlink(
                missing_ok=True
            )


def _is_listening(port):
    with suppress(OSError), socket.create_connection((HOST, port)):
        return True
    return False
