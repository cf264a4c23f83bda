//! Verifies a self-signed server certificate that the user has listed as trusted.
//!
//! `openssl req -x509` marks such a certificate as a certificate authority, and often gives it a
//! common name but no subject alternative name. The standard verifier rejects a server certificate
//! for either reason, but curl and git accept the certificate.

use rustls::client::danger::ServerCertVerified;
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, Error, RootCertStore};

/// Checks the validity period and the host name of a certificate, without checking its issuer.
pub(super) fn verify_self_signed(
    leaf: &CertificateDer<'_>,
    name: &ServerName<'_>,
    now: UnixTime,
    provider: &CryptoProvider,
) -> Result<ServerCertVerified, Error> {
    let parsed = ParsedCertificate::try_from(leaf)?;
    let algorithms = provider.signature_verification_algorithms.all;
    // The validity period is checked first, so either of these two errors implies valid dates.
    match verify_server_cert_signed_by_trust_anchor(
        &parsed,
        &RootCertStore::empty(),
        &[],
        now,
        algorithms,
    ) {
        Err(Error::InvalidCertificate(error))
            if error == CertificateError::UnknownIssuer || is_ca_used_as_leaf(&error) => {}
        outcome => outcome?,
    }
    match verify_server_name(&parsed, name) {
        Err(Error::InvalidCertificate(CertificateError::NotValidForNameContext {
            presented,
            ..
        })) if presented.is_empty() && has_common_name(leaf, &name.to_str()) => {}
        outcome => outcome?,
    }
    Ok(ServerCertVerified::assertion())
}

/// Whether the error is that a server presented a certificate authority's certificate as its own.
pub(super) fn is_ca_used_as_leaf(error: &CertificateError) -> bool {
    let CertificateError::Other(other) = error else { return false };
    matches!(other.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity))
}

fn has_common_name(leaf: &CertificateDer<'_>, name: &str) -> bool {
    // The DER encoding is the attribute's OID, the string type, the length, and then the text.
    const COMMON_NAME: [u8; 5] = [0x06, 0x03, 0x55, 0x04, 0x03];
    let Ok(certificate) = webpki::EndEntityCert::try_from(leaf) else { return false };
    certificate.subject().windows(COMMON_NAME.len() + 2 + name.len()).any(|field| {
        matches!(field.strip_prefix(&COMMON_NAME), Some([_, length, text @ ..])
            if usize::from(*length) == name.len() && text.eq_ignore_ascii_case(name.as_bytes()))
    })
}
