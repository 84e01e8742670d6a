"""Certificates as a site's own authorities might issue them, with any dates and names."""

from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

PEM, DAY = serialization.Encoding.PEM, 24 * 3600


class Identity:
    """It expires in `seconds`. With no issuer, it is a root."""

    def __init__(self, name, issuer=None, *, signs=False, seconds=400 * DAY, alternatives=()):
        self.key, self.issuer = ec.generate_private_key(ec.SECP256R1()), issuer
        field = x509.NameOID.COMMON_NAME if name else x509.NameOID.ORGANIZATION_NAME
        self.subject = x509.Name([x509.NameAttribute(field, name or "a site")])
        now, signer = datetime.now(UTC).replace(microsecond=0), issuer or self
        self.end = now + timedelta(seconds=seconds)
        builder = (
            x509.CertificateBuilder()
            .subject_name(self.subject)
            .issuer_name(signer.subject)
            .public_key(self.key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - timedelta(days=10))
            .not_valid_after(self.end)
            .add_extension(x509.BasicConstraints(signs or not issuer, None), True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(self.key.public_key()), False)
            .add_extension(
                x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.key.public_key()), False
            )
        )
        if signs or not issuer:
            builder = builder.add_extension(
                x509.KeyUsage(*[False] * 5, True, True, False, False), True
            )
        if alternatives:
            builder = builder.add_extension(x509.SubjectAlternativeName(alternatives), False)
        self.certificate = builder.sign(signer.key, hashes.SHA256())
        self.pem = self.certificate.public_bytes(PEM)

    def server(self, **options):
        return Identity("server", self, alternatives=[x509.DNSName("localhost")], **options)

    def save(self, folder, name):
        """Its issuer goes with it, unless that is a root. Returns the two paths."""
        folder.mkdir(exist_ok=True)
        chain = self.issuer.pem if self.issuer and self.issuer.issuer else b""
        (folder / f"{name}.pem").write_bytes(self.pem + chain)
        form, plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        (folder / f"{name}.key").write_bytes(self.key.private_bytes(PEM, form, plain))
        return str(folder / f"{name}.pem"), str(folder / f"{name}.key")
