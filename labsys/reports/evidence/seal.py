"""The lab's key, which seals PDFs and signs manifests."""

import hashlib
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from io import BytesIO
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, load_pem_private_key

from labsys.home import kept_secret
from procedures.errors import InputError

_VALID_FOR = timedelta(days=30 * 365)
_TIMESTAMP_TIMEOUT_S = 15

# pyHanko imports a key type that we never use; an auditor should not be told to worry about it.
warnings.filterwarnings("ignore", "DSA is deprecated", module="pyhanko")


@dataclass(frozen=True)
class Seal:
    key: ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey
    certificate: x509.Certificate
    chain: list[x509.Certificate]

    @classmethod
    def kept_in(cls, path: Path, lab_name: str) -> Self:
        """Load the seal from a PEM file with the key, its certificate and any chain. A missing file is made."""
        pem = kept_secret(path, lambda: _self_signed(lab_name))
        try:
            key, certificates = load_pem_private_key(pem, None), x509.load_pem_x509_certificates(pem)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            raise InputError(f"{path} must hold a private key without a password, and its certificate.") from None
        if not isinstance(key, ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey):
            raise InputError(f"The key in {path} must be an RSA or an ECDSA key.")
        own = next((each for each in certificates if each.public_key() == key.public_key()), None)
        if own is None:
            raise InputError(f"No certificate in {path} belongs to its key.")
        if not own.not_valid_before_utc <= datetime.now(UTC) <= own.not_valid_after_utc:
            valid = f"{own.not_valid_before_utc:%Y-%m-%d} to {own.not_valid_after_utc:%Y-%m-%d}"
            raise InputError(f"The certificate in {path} is valid only from {valid}. Replace it.")
        return cls(key, own, [each for each in certificates if each != own])

    @property
    def fingerprint(self) -> str:
        return fingerprint_of(self.certificate)

    @property
    def certificate_pem(self) -> bytes:
        return self.certificate.public_bytes(Encoding.PEM)

    @property
    def signer(self) -> str:
        return _common_name_in(self.certificate)

    @property
    def is_self_signed(self) -> bool:
        return self.certificate.issuer == self.certificate.subject

    def is_made_for(self, lab_name: str) -> bool:
        return self.signer == _common_name_for(lab_name)

    def sign(self, data: bytes) -> bytes:
        if isinstance(self.key, rsa.RSAPrivateKey):
            return self.key.sign(data, padding.PKCS1v15(), SHA256())
        return self.key.sign(data, ec.ECDSA(SHA256()))

    def sealed_pdf(self, pdf: bytes, reason: str, timestamp_url: str = "") -> bytes:
        """Return the PDF with a PAdES signature over the whole file, time-stamped by the authority at that address."""
        from asn1crypto.keys import PrivateKeyInfo
        from asn1crypto.x509 import Certificate
        from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
        from pyhanko.sign import fields, signers, timestamps
        from pyhanko_certvalidator.registry import SimpleCertificateStore

        own, *chain = (Certificate.load(each.public_bytes(Encoding.DER)) for each in (self.certificate, *self.chain))
        key = PrivateKeyInfo.load(self.key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption()))
        signer = signers.SimpleSigner(own, key, SimpleCertificateStore.from_certs(chain))
        about = signers.PdfSignatureMetadata(
            field_name="Seal", reason=reason, md_algorithm="sha256", subfilter=fields.SigSeedSubFilter.PADES
        )
        authority = timestamps.HTTPTimeStamper(timestamp_url, timeout=_TIMESTAMP_TIMEOUT_S) if timestamp_url else None
        # The seal is appended, and PDF/A wants its first object to begin a line.
        writer = IncrementalPdfFileWriter(BytesIO(pdf if pdf.endswith(b"\n") else pdf + b"\n"))
        try:
            # pyHanko starts an event loop, which fails in a thread that already has one.
            with ThreadPoolExecutor(1) as thread:
                sealed = bytes(thread.submit(signers.sign_pdf, writer, about, signer, authority).result().getvalue())
            if authority and not time_stamp_of(sealed):
                raise ValueError("its answer holds no time stamp")
        except (OSError, ValueError, TypeError, KeyError) as error:
            if not authority:
                raise
            cause = str(error).partition("\n")[0][:200] or "no answer in time"
            raise InputError(
                f"The time-stamping authority (LABSYS_TIMESTAMP_URL) gave no time stamp: {cause}."
            ) from None
        return sealed


def fingerprint_of(certificate: x509.Certificate) -> str:
    return certificate.fingerprint(SHA256()).hex()


def is_signed_by(certificate: x509.Certificate, data: bytes, signature: bytes) -> bool:
    key = certificate.public_key()
    try:
        if isinstance(key, rsa.RSAPublicKey):
            key.verify(signature, data, padding.PKCS1v15(), SHA256())
        elif isinstance(key, ec.EllipticCurvePublicKey):
            key.verify(signature, data, ec.ECDSA(SHA256()))
        else:
            return False
    except InvalidSignature:
        return False
    return True


def fault_of_seal(pdf: bytes, fingerprint: str) -> str:
    """Return what is wrong with the PDF's seal, or "" if this certificate seals all of it. Trust is not checked."""
    from pyhanko.pdf_utils.reader import PdfFileReader
    from pyhanko.sign.validation.generic_cms import validate_sig_integrity
    from pyhanko.sign.validation.status import SignatureCoverageLevel

    signatures = PdfFileReader(BytesIO(pdf)).embedded_signatures
    if not signatures:
        return "it has no seal."
    seal = signatures[0]
    intact, valid = validate_sig_integrity(seal.signer_info, seal.signer_cert, "data", seal.compute_digest())
    if not (intact and valid) or seal.evaluate_signature_coverage() != SignatureCoverageLevel.ENTIRE_FILE:
        return "its seal is broken."
    return "" if seal.signer_cert.sha256.hex() == fingerprint else "its seal is not from the manifest's signer."


def time_stamp_of(pdf: bytes) -> str:
    """Return when and by whom the PDF's seal was time-stamped, or "". Trust is not checked.

    Raises `ValueError` for a time stamp that is broken, or is that of another signature.
    """
    from pyhanko.pdf_utils.reader import PdfFileReader
    from pyhanko.sign.validation.generic_cms import extract_certs_for_validation, validate_sig_integrity

    seal = PdfFileReader(BytesIO(pdf)).embedded_signatures[0]
    attributes = seal.signer_info["unsigned_attrs"] or ()
    token = next(
        (a["values"][0]["content"] for a in attributes if a["type"].native == "signature_time_stamp_token"), None
    )
    if token is None:
        return ""
    stamped, signer_info = token["encap_content_info"]["content"], token["signer_infos"][0]
    authority = extract_certs_for_validation(token).signer_cert
    digest = hashlib.new(signer_info["digest_algorithm"]["algorithm"].native, bytes(stamped)).digest()
    imprint = stamped.parsed["message_imprint"].native
    of_seal = hashlib.new(imprint["hash_algorithm"]["algorithm"], seal.signer_info["signature"].native).digest()
    if imprint["hashed_message"] != of_seal or not all(
        validate_sig_integrity(signer_info, authority, "tst_info", digest)
    ):
        raise ValueError("the time stamp does not belong to the seal")
    return f"{stamped.parsed['gen_time'].native:%Y-%m-%d %H:%M:%S} UTC, by {authority.subject.human_friendly}"


def _common_name_in(certificate: x509.Certificate) -> str:
    names = certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
    return str(names[0].value) if names else certificate.subject.rfc4514_string()


def _common_name_for(lab_name: str) -> str:
    return lab_name.encode()[:64].decode(errors="ignore")  # the most that X.509 allows


def _self_signed(lab_name: str) -> bytes:
    key = rsa.generate_private_key(65537, 3072)  # a seal by an ECDSA key makes it PDF 2.0, which PDF/A-2 forbids
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, _common_name_for(lab_name))])
    now = datetime.now(UTC)
    unused = ("key_encipherment", "data_encipherment", "key_agreement", "key_cert_sign", "crl_sign")
    refused = dict.fromkeys((*unused, "encipher_only", "decipher_only"), False)
    certificate = (
        x509.CertificateBuilder(
            name, name, key.public_key(), x509.random_serial_number(), now - timedelta(days=1), now + _VALID_FOR
        )
        .add_extension(x509.KeyUsage(digital_signature=True, content_commitment=True, **refused), critical=True)
        .sign(key, SHA256())
    )
    return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()) + certificate.public_bytes(Encoding.PEM)
