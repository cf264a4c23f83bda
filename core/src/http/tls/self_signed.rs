//! A server's own certificate that the user has named as trusted.
//!
//! `openssl req -x509` marks such a certificate as an authority, and often gives it only a common name.
//! The usual verifier refuses both in a server's certificate, where curl and git accept them.

use rustls::client::danger::ServerCertVerified;
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, Error, RootCertStore};

/// Checks the dates and the name of a certificate that needs no issuer.
pub(super) fn verify_alone(
    leaf: &CertificateDer<'_>,
    name: &ServerName<'_>,
    now: UnixTime,
    provider: &CryptoProvider,
) -> Result<ServerCertVerified, Error> {
    let parsed = ParsedCertificate::try_from(leaf)?;
    let algorithms = provider.signature_verification_algorithms.all;
    // The dates are checked first, so these two faults show that they are right.
    match verify_server_cert_signed_by_trust_anchor(
        &parsed,
        &RootCertStore::empty(),
        &[],
        now,
        algorithms,
    ) {
        Err(Error::InvalidCertificate(fault))
            if fault == CertificateError::UnknownIssuer || is_authority(&fault) => {}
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

/// Whether the fault is that a server presented an authority's certificate as its own.
fn is_authority(fault: &CertificateError) -> bool {
    let CertificateError::Other(other) = fault else { return false };
    matches!(other.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity))
}

fn has_common_name(leaf: &CertificateDer<'_>, name: &str) -> bool {
    // In DER: the attribute's identifier, the kind of string, its length, and its text.
    const COMMON_NAME: [u8; 5] = [0x06, 0x03, 0x55, 0x04, 0x03];
    let Ok(certificate) = webpki::EndEntityCert::try_from(leaf) else { return false };
    certificate.subject().windows(COMMON_NAME.len() + 2 + name.len()).any(|field| {
        matches!(field.strip_prefix(&COMMON_NAME), Some([_, length, text @ ..])
            if usize::from(*length) == name.len() && text.eq_ignore_ascii_case(name.as_bytes()))
    })
}
