"""Ask a coordinator for an analysis's effects, over mutual TLS.

docs/api.md shows how to generate the package bdf.v1, and how to run this.
"""

import argparse
import sys
from pathlib import Path

import grpc
from bdf.v1 import estimator_pb2, estimator_pb2_grpc

# The coordinator's certificate names its role, and not its host.
SERVER_NAME = "bdf-coordinator"


def connect(address: str, tls: Path) -> grpc.Channel:
    credentials = grpc.ssl_channel_credentials(
        root_certificates=(tls / "ca.crt").read_bytes(),
        private_key=(tls / "tls.key").read_bytes(),
        certificate_chain=(tls / "tls.crt").read_bytes(),
    )
    options = [
        ("grpc.ssl_target_name_override", SERVER_NAME),
        ("grpc.enable_http_proxy", 0),
        ("grpc.max_receive_message_length", 256 << 20),
    ]
    return grpc.secure_channel(address, credentials, options)


def read_analysis(path: Path, tables: list[str]) -> estimator_pb2.Analysis:
    """Tables are named as the analysis names them. Beyond 4 MiB in all, use Upload."""
    files = {name: estimator_pb2.File(content=(path.parent / name).read_bytes()) for name in tables}
    return estimator_pb2.Analysis(name=path.name, text=path.read_text(encoding="utf-8"), files=files)


def main() -> None:
    parser = argparse.ArgumentParser(description="Estimate an analysis's effects on a coordinator.")
    parser.add_argument("address", help="the coordinator's HOST:PORT")
    parser.add_argument("tls", type=Path, help="a folder with tls.crt, tls.key and ca.crt")
    parser.add_argument("analysis", type=Path, help="an analysis file")
    parser.add_argument("tables", nargs="*", help="files to send; others must be in the coordinator's --data-dir")
    args = parser.parse_args()

    try:
        request = estimator_pb2.EstimateRequest(analysis=read_analysis(args.analysis, args.tables))
        with connect(args.address, args.tls) as channel:
            result = estimator_pb2_grpc.EstimatorStub(channel).Estimate(request).result
    except OSError as error:
        sys.exit(str(error))
    except grpc.RpcError as error:
        sys.exit(f"{error.code().name}: {error.details()}")

    for warning in result.warnings:
        print(f"{warning.severity}: {warning.message}", file=sys.stderr)
    for effect in result.effects:
        print(f"{effect.name} {effect.mean:.4f} ({effect.lower:.4f} to {effect.upper:.4f})")


if __name__ == "__main__":
    main()
