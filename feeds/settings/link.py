"""Where a feed connects, when, and with what credentials."""

import os
import ssl
from pathlib import Path
from typing import Literal

import msgspec

from feeds.runtime.reading import ExtraFields, FixText, Positive, SettingError


class LinkSettings(msgspec.Struct, frozen=True, kw_only=True):
    connect: tuple[FixText, ...] = ()
    connect_timeout_ms: Positive = 5000
    reconnect_min_ms: Positive = 500
    reconnect_max_ms: Positive = 30_000
    refused_backoff_s: Positive = 900
    hang_up_is_refusal: bool = False
    schedule: FixText | None = None
    timezone: FixText = "UTC"

    tls: bool = False
    tls_verify: bool = True
    tls_ca: FixText | None = None
    tls_cert: FixText | None = None
    tls_key: FixText | None = None
    tls_server_name: FixText | None = None
    tls_ciphers: FixText | None = None

    username: FixText | None = None
    password_env: FixText | None = None
    password_file: FixText | None = None
    credentials: Literal["logon", "password_only", "raw_data", "user_request"] = "logon"
    logon_fields: ExtraFields = {}
    reset_on_logon: bool = True

    def password(self) -> bytes | None:
        return read_secret("password", self.password_env, self.password_file)

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.tls:
            for key in ("tls_ca", "tls_cert", "tls_key", "tls_server_name", "tls_ciphers"):
                if getattr(self, key):
                    raise SettingError(key, "has no effect without TLS; add tls = true")
            return None
        context = client_tls_context(
            self.tls_ca, self.tls_cert, self.tls_key, verify=self.tls_verify
        )
        if self.tls_ciphers:
            try:
                context.set_ciphers(self.tls_ciphers)
            except ssl.SSLError:
                fix = 'write OpenSSL\'s names with ":" between, such as "AES256-GCM-SHA384"'
                problem = f'"{self.tls_ciphers}" selects no cipher of TLS 1.2; {fix}'
                raise SettingError("tls_ciphers", problem) from None
        return context


def client_tls_context(
    ca: str | None, cert: str | None, key: str | None, *, verify: bool = True
) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise SettingError("tls_ca", f"cannot load {ca}: {error}; name a PEM file") from None
    # Python 3.13 turns this on, and it refuses many a venue's private CA.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    # A venue may hand out only the intermediate certificate that signed its own.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    if not verify:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    if cert:
        load_certificate(context, cert, key)
    elif key:
        raise SettingError("tls_key", "has no certificate to go with; add tls_cert")
    return context


def load_certificate(context: ssl.SSLContext, cert: str, key: str | None) -> None:
    # OpenSSL does not say which of the two files it could not open.
    for name, path in (("tls_cert", cert), ("tls_key", key or cert)):
        try:
            Path(path).open("rb").close()
        except OSError as error:
            raise SettingError(name, f"cannot load {path}: {error.strerror}") from None
    try:
        context.load_cert_chain(cert, key, password="")
    except OSError as error:
        fix = "name a PEM certificate, with its unencrypted key in it or in tls_key"
        raise SettingError("tls_cert", f"cannot load {cert}: {error}; {fix}") from None


def read_secret(name: str, variable: str | None, file: str | None) -> bytes | None:
    """Read the secret that `NAME_env` or `NAME_file` points at. It is never kept in settings."""
    if variable and file:
        raise SettingError(f"{name}_env", f"cannot go with {name}_file; remove one of them")
    if variable:
        key, secret = f"{name}_env", os.environb.get(variable.encode())
        if not secret:
            problem = f"the environment variable {variable} is not set; set it before the start"
            fix = f"a reload cannot see a new variable, so for that, use a file and {name}_file"
            raise SettingError(key, f"{problem}; {fix}")
    elif file:
        key = f"{name}_file"
        try:
            secret = Path(file).read_bytes().removeprefix(b"\xef\xbb\xbf").rstrip(b"\r\n")
        except OSError as error:
            problem = f"cannot read {file}: {error.strerror}"
            if file.startswith("/run/credentials/"):
                problem += "; systemd copies credentials only at a start, so name a plain file"
            raise SettingError(key, problem) from None
        if not secret:
            raise SettingError(key, f"{file} is empty; put the {name} in it")
    else:
        return None
    if b"\x01" in secret:
        raise SettingError(key, f"the {name} has an SOH byte, which FIX cannot carry")
    return secret
