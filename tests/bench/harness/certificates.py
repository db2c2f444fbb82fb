"""One throwaway authority and one P-256 certificate, so that both stores do the same TLS."""
from pathlib import Path

from .processes import HOST, output_of


class Certificates:
    def __init__(self, directory: Path) -> None:
        directory.mkdir(mode=0o700)
        self.authority = directory / "ca.crt"
        self.certificate = directory / "member.crt"
        self.key = directory / "member.key"
        authority_key = directory / "ca.key"
        make = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split()
        )
        output_of([*make, "-subj", "/CN=ca", "-keyout", authority_key, "-out", self.authority])
        output_of(
            [
                *(*make, "-subj", "/CN=member", "-keyout", self.key, "-out", self.certificate),
                *("-CA", self.authority, "-CAkey", authority_key),
                *("-addext", "basicConstraints=critical,CA:FALSE"),
                *("-addext", "extendedKeyUsage=serverAuth,clientAuth"),
                *("-addext", f"subjectAltName=IP:{HOST}"),
            ]
        )
