"""A private CA for TLS tests, with its certificates as files."""

import ssl

import trustme


class Authority:
    def __init__(self, folder, name="ca", parent=None):
        self._ca = parent._ca.create_child_ca() if parent else trustme.CA()
        self._folder = folder
        self.path = str(folder / f"{name}.pem")
        self._ca.cert_pem.write_to_path(self.path)

    def issue(self, name, key_type=trustme.KeyType.ECDSA, not_after=None):
        """Return the path of a file that holds a new certificate and its key."""
        path = str(self._folder / f"{name}.pem")
        issued = self._ca.issue_cert(name, key_type=key_type, not_after=not_after)
        issued.private_key_and_cert_chain_pem.write_to_path(path)
        return path

    def server_context(self, name="127.0.0.1"):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.issue(name))
        return context

    def client_context(self):
        return ssl.create_default_context(cafile=self.path)
