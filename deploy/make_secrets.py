"""Write what the stack's services authenticate with: python deploy/make_secrets.py [FOLDER]

``dask.pem`` and ``dask.key`` admit a scheduler, worker or client for a year. ``stack.env`` holds the
passwords of the Prefect server and the object store. These are kept if they exist: delete one to renew it.
The other ``.env`` files are parts of ``stack.env``, written anew each time, so that a container gets only its own.
"""

import secrets
import sys
from pathlib import Path

from distributed import Security

# Each part of stack.env, and how the names of its variables begin.
PARTS = {
    "prefect-server.env": "PREFECT_SERVER_",
    "prefect-client.env": "PREFECT_API_",
    "store-server.env": "ROOT_",
    "store-client.env": "AWS_",
}


def make_secrets(folder: Path) -> dict[str, str]:
    """Fill a folder that only its owner can enter, and return the variables of ``stack.env``."""
    folder.mkdir(parents=True, exist_ok=True)
    # The files themselves stay readable, since containers that mount them run as another user.
    folder.chmod(0o700)
    certificate, key, passwords = folder / "dask.pem", folder / "dask.key", folder / "stack.env"
    if not (certificate.exists() and key.exists()):
        security = Security.temporary()
        certificate.write_text(security.tls_client_cert)
        key.write_text(security.tls_client_key)
    if not passwords.exists():
        login, access, secret = (
            f"geoflow:{secrets.token_hex(16)}",
            secrets.token_hex(10),
            secrets.token_hex(20),
        )
        variables = {
            "PREFECT_SERVER_API_AUTH_STRING": login,
            "PREFECT_API_AUTH_STRING": login,
            "ROOT_ACCESS_KEY": access,
            "ROOT_SECRET_KEY": secret,
            "AWS_ACCESS_KEY_ID": access,
            "AWS_SECRET_ACCESS_KEY": secret,
        }
        write_variables(passwords, variables)
    lines = passwords.read_text().splitlines()
    variables = dict(line.split("=", 1) for line in lines if "=" in line and not line.startswith("#"))
    for part, start in PARTS.items():
        write_variables(
            folder / part, {name: variables[name] for name in variables if name.startswith(start)}
        )
    return variables


def write_variables(path: Path, variables: dict[str, str]) -> None:
    """With Unix's line ends on any system, since Linux containers read them."""
    path.write_text("".join(f"{name}={value}\n" for name, value in variables.items()), newline="\n")


def tls_variables(folder: Path) -> dict[str, str]:
    """The environment that makes each part of Dask use the certificate, and refuse whoever lacks it."""
    variables = {"REQUIRE_ENCRYPTION": "true", "TLS__CA_FILE": str(folder / "dask.pem")}
    for role in ("CLIENT", "SCHEDULER", "WORKER"):
        variables[f"TLS__{role}__CERT"] = str(folder / "dask.pem")
        variables[f"TLS__{role}__KEY"] = str(folder / "dask.key")
    return {f"DASK_DISTRIBUTED__COMM__{name}": value for name, value in variables.items()}


if __name__ == "__main__":
    target = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "secrets"
    make_secrets(target)
    print(f"Wrote dask.pem, dask.key, stack.env and its parts to {target}")
