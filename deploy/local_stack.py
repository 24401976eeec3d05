"""Start the services of compose.yaml as plain processes on 127.0.0.1, until Ctrl-C.

A Prefect server, a Dask scheduler and workers over TLS, and an S3 server with the bucket ``geoflow``. That
last is moto's, from requirements-test.txt, and forgets everything when it stops. FOLDER/environment.sh reaches them.
"""

import argparse
import json
import os
import shlex
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from make_secrets import make_secrets, tls_variables

HOST = "127.0.0.1"
BUCKET = "geoflow"
START_SECONDS = 300
QUIET = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "AWS_EC2_METADATA_DISABLED": "true",
}


class Services:
    """Python modules run as processes, each with an empty folder and a log of its own."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, command: str, environment: dict[str, str]) -> None:
        (self._folder / name).mkdir(exist_ok=True)
        with (self._folder / f"{name}.log").open("wb") as log:
            self._processes[name] = subprocess.Popen(
                [sys.executable, "-m", *command.split()],
                cwd=self._folder / name,
                env={**os.environ, **environment},
                stdout=log,
                stderr=log,
            )

    def check(self) -> None:
        """Leave if a service has ended."""
        for name, process in self._processes.items():
            if process.poll() is not None:
                sys.exit(f"{name} has stopped. See {self._folder / name}.log")

    def await_port(self, port: int) -> None:
        deadline = time.monotonic() + START_SECONDS
        while time.monotonic() < deadline:
            self.check()
            with suppress(OSError), socket.create_connection((HOST, port)):
                return
            time.sleep(0.2)
        sys.exit(f"Nothing listens on port {port}. See the logs in {self._folder}")

    def stop(self) -> None:
        for process in reversed(self._processes.values()):  # A worker would wait for its lost scheduler.
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(10)
            process.kill()


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(count)]


def make_account(endpoint: str) -> dict[str, str]:
    """Spend the three requests that moto takes on trust on a user, and make the bucket as that user."""
    from botocore.session import Session

    place = {"endpoint_url": endpoint, "region_name": "us-east-1"}
    iam = Session().create_client("iam", aws_access_key_id="-", aws_secret_access_key="-", **place)
    policy = {"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Action": "s3:*", "Resource": "*"}]}
    iam.create_user(UserName="geoflow")
    iam.put_user_policy(UserName="geoflow", PolicyName="storage", PolicyDocument=json.dumps(policy))
    key = iam.create_access_key(UserName="geoflow")["AccessKey"]
    login = {"aws_access_key_id": key["AccessKeyId"], "aws_secret_access_key": key["SecretAccessKey"]}
    Session().create_client("s3", **login, **place).create_bucket(Bucket=BUCKET)
    return {name.upper(): value for name, value in login.items()}


def start_stack(services: Services, folder: Path, workers: int) -> dict[str, str]:
    """Start everything, and return the environment of a client."""
    login = make_secrets(folder)["PREFECT_API_AUTH_STRING"]
    prefect, scheduler, store, dashboard = free_ports(4)
    client = QUIET | tls_variables(folder)
    client |= {
        "PREFECT_API_URL": f"http://{HOST}:{prefect}/api",
        "PREFECT_API_AUTH_STRING": login,
        "DASK_SCHEDULER_ADDRESS": f"tls://{HOST}:{scheduler}",
        "AWS_ENDPOINT_URL": f"http://{HOST}:{store}",
        "AWS_DEFAULT_REGION": "us-east-1",
    }
    home = {"PREFECT_HOME": str(folder / "prefect"), "PREFECT_SERVER_UI_STATIC_DIRECTORY": "ui"}
    server = client | home | {"PREFECT_SERVER_API_AUTH_STRING": login}
    services.start("prefect", f"prefect server start --host {HOST} --port {prefect}", server)
    private = f"--host {HOST} --protocol tls --dashboard-address {HOST}"
    services.start("scheduler", f"dask scheduler --port {scheduler} {private}:{dashboard}", client)
    services.start(
        "store", f"moto.server --host {HOST} --port {store}", {"INITIAL_NO_AUTH_ACTION_COUNT": "3"}
    )
    services.await_port(store)
    client |= make_account(client["AWS_ENDPOINT_URL"])
    for index in range(workers):
        services.start(
            f"worker-{index + 1}", f"dask worker --nthreads 1 --no-nanny --no-dashboard {private}:0", client
        )
    services.await_port(scheduler)
    services.await_port(prefect)
    print(f"Dask's dashboard, which needs bokeh for its charts: http://{HOST}:{dashboard}/status")
    return client


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a new folder, for secrets, logs and Prefect's database")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    folder = arguments.folder.absolute()
    services, script = Services(folder), folder / "environment.sh"
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        client = start_stack(services, folder, arguments.workers)
        script.write_text("".join(f"export {name}={shlex.quote(value)}\n" for name, value in client.items()))
        print(f"Ready. In another shell:\n  . {shlex.quote(str(script))}")
        print(f"  geoflow run CATALOG --output s3://{BUCKET}/NAME")
        print(
            f"Prefect: {client['PREFECT_API_URL'].removesuffix('/api')} (its login is in that file)",
            flush=True,
        )
        while True:
            services.check()
            time.sleep(1)
    except KeyboardInterrupt:
        pass
    finally:
        services.stop()
        script.unlink(missing_ok=True)


if __name__ == "__main__":
    main()
