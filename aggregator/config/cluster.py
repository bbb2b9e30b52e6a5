"""The `[cluster]` table."""

import ssl
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import msgspec

from aggregator.config.subjects import is_token
from aggregator.config.views import ViewOptions
from book.instrument import symbol_name
from feeds.runtime.reading import FixText, SettingError, key_path
from feeds.settings.link import client_tls_context, read_secret

_TOKEN_RULE = "expected up to 64 letters, digits, dashes or underscores"
_TLS_KEYS = ("tls_ca", "tls_cert", "tls_key", "tls_server_name")


class ViewSettings(ViewOptions, frozen=True, kw_only=True):
    """A view for plain NATS clients."""

    name: str


class ClusterSettings(msgspec.Struct, frozen=True, kw_only=True):
    node: str
    servers: tuple[FixText, ...]
    subject_prefix: str = "fxagg"
    symbols: tuple[FixText, ...] | None = None
    deadline_ms: Annotated[int, msgspec.Meta(ge=500, le=60_000)] = 1000
    interval_ms: Annotated[int, msgspec.Meta(ge=0, le=100)] = 0
    protocol: Annotated[int, msgspec.Meta(ge=1, le=2)] = 2
    view: tuple[ViewSettings, ...] = ()

    username: FixText | None = None
    password_env: FixText | None = None
    password_file: FixText | None = None
    token_env: FixText | None = None
    token_file: FixText | None = None
    credentials_file: FixText | None = None

    tls: bool = False
    tls_ca: FixText | None = None
    tls_cert: FixText | None = None
    tls_key: FixText | None = None
    tls_server_name: FixText | None = None

    def shard(self) -> frozenset[str] | None:
        """Return the pairs that this node takes from the others, or None for all."""
        return None if self.symbols is None else frozenset(map(symbol_name, self.symbols))

    def login(self) -> dict[str, str]:
        """Read the secrets, and return them under the names that NATS clients give them."""
        password = _secret_text("password", self.password_env, self.password_file)
        token = _secret_text("token", self.token_env, self.token_file)
        if self.username and not password:
            raise SettingError("password_env", "missing; add it, or password_file")
        if password and not self.username:
            raise SettingError("username", "missing; add it")
        if sum(map(bool, (password, token, self.credentials_file))) > 1:
            raise SettingError("", "keep just one of a password, a token and credentials_file")
        login = {"user": self.username, "password": password, "token": token}
        login["user_credentials"] = self.credentials_file and _checked(self.credentials_file)
        return {name: value for name, value in login.items() if value}

    def tls_context(self) -> ssl.SSLContext | None:
        if self.tls or any(server.lower().startswith("tls:") for server in self.servers):
            return client_tls_context(self.tls_ca, self.tls_cert, self.tls_key)
        for key in _TLS_KEYS:
            if getattr(self, key):
                raise SettingError(key, "has no effect without TLS; add tls = true")
        return None

    def check(self) -> None:
        """Raise SettingError unless a node could join a cluster with these."""
        try:
            if self.credentials_file and find_spec("nkeys") is None:
                raise SettingError("credentials_file", "needs nkeys; pip install 'fxagg[cluster]'")
            self._check_names()
            self._check_servers()
            self._check_views()
            self.login()
            self.tls_context()
        except SettingError as error:
            key = key_path("cluster", error.key).rstrip(".")
            raise SettingError(key, error.problem) from None

    def _check_names(self) -> None:
        if not is_token(self.node):
            raise SettingError("node", _TOKEN_RULE)
        if not all(map(is_token, self.subject_prefix.split("."))):
            raise SettingError("subject_prefix", f"{_TOKEN_RULE}, or several with dots between")
        if any("@" in symbol for symbol in self.symbols or ()):
            raise SettingError("symbols", "a node takes every tenor of a pair; leave the tenor out")

    def _check_servers(self) -> None:
        if not self.servers:
            raise SettingError("servers", 'is empty; name one, such as "nats://127.0.0.1:4222"')
        for index, server in enumerate(self.servers):
            if "@" in server:
                fix = "move them to username and password_env, or token_env"
                raise SettingError(f"servers[{index}]", f"has credentials in it; {fix}")
            if not _is_server(server):
                fix = 'write it as "nats://host:port" or "tls://host:port"'
                raise SettingError(f"servers[{index}]", f'"{server}" is not a NATS address; {fix}')

    def _check_views(self) -> None:
        for index, view in enumerate(self.view):
            if not is_token(view.name):
                raise SettingError(f"view[{index}].name", _TOKEN_RULE)
            if view.name in (other.name for other in self.view[:index]):
                fix = "another view has it too; give each its own"
                raise SettingError(f"view[{index}].name", fix)
            view.check(f"view[{index}]")


def _is_server(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return bool(parts.scheme in ("nats", "tls") and parts.hostname and parts.port != 0)
    except ValueError:
        return False


def _secret_text(name: str, variable: str | None, file: str | None) -> str | None:
    secret = read_secret(name, variable, file)
    try:
        return secret.decode() if secret else None
    except UnicodeDecodeError:
        key = f"{name}_env" if variable else f"{name}_file"
        raise SettingError(key, f"the {name} is not UTF-8, which NATS needs") from None


def _checked(credentials_file: str) -> str:
    try:
        text = Path(credentials_file).read_bytes()
    except OSError as error:
        problem = f"cannot read {credentials_file}: {error.strerror}"
        raise SettingError("credentials_file", problem) from None
    if b"BEGIN NATS USER JWT" not in text or b"BEGIN USER NKEY SEED" not in text:
        problem = f"{credentials_file} lacks a user JWT or its seed; name a .creds file"
        raise SettingError("credentials_file", problem)
    return credentials_file
