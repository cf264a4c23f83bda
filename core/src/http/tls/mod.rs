//! Configures TLS, and provides the hints for failed handshakes.

mod client_certificate;
mod self_signed;
mod verifier;

use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::{AlertDescription, CertificateError, ClientConfig, Error, InvalidMessage};

pub(super) use client_certificate::ClientCertificate;
pub(super) use verifier::certificates_in;

pub(super) fn tls_config(
    certificate: Arc<ClientCertificate>,
    extra_roots: Vec<CertificateDer<'static>>,
) -> Result<ClientConfig, Error> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let mut config = ClientConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier::LazyVerifier::new(
            provider,
            extra_roots,
        )))
        .with_client_cert_resolver(certificate);
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(config)
}

fn tls_error<'a>(cause: &'a (dyn std::error::Error + 'static)) -> Option<&'a Error> {
    // `io::Error::source` skips the wrapped error, so unwrap that error explicitly.
    match cause.downcast_ref::<std::io::Error>().and_then(std::io::Error::get_ref) {
        Some(inner) => tls_error(inner),
        None => cause.downcast_ref(),
    }
}

/// Describes `cause` in plain words, if it is a TLS error whose own message is hard to understand.
pub(super) fn tls_description(cause: &(dyn std::error::Error + 'static)) -> Option<String> {
    let description = match tls_error(cause)? {
        Error::InvalidCertificate(CertificateError::UnknownIssuer) => {
            "invalid peer certificate: its issuer is not a trusted certificate authority"
        }
        Error::InvalidCertificate(error) if self_signed::is_ca_used_as_leaf(error) => {
            "invalid peer certificate: it is self-signed, or is a certificate authority's own"
        }
        Error::InvalidMessage(InvalidMessage::InvalidContentType) => {
            "the server's response is not a TLS message"
        }
        Error::General(message) => message.as_str(),
        _ => return None,
    };
    Some(description.to_owned())
}

/// Returns a hint if `cause` is a certificate or TLS error. Retrying does not fix such an error.
pub(super) fn tls_advice(cause: &(dyn std::error::Error + 'static)) -> Option<String> {
    use AlertDescription::{
        AccessDenied, BadCertificate, CertificateExpired, CertificateRequired, CertificateRevoked,
        CertificateUnknown, DecryptError, HandshakeFailure, UnknownCA, UnsupportedCertificate,
    };
    let advice = match tls_error(cause)? {
        Error::InvalidCertificate(
            CertificateError::Expired
            | CertificateError::ExpiredContext { .. }
            | CertificateError::NotValidYet
            | CertificateError::NotValidYetContext { .. },
        ) => "check this machine's clock; if it is right, contact the server's administrator",
        Error::InvalidCertificate(
            CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
        ) => "use a host name that the certificate lists, or contact the server's administrator",
        Error::InvalidCertificate(_) | Error::NoCertificatesPresented | Error::General(_) => {
            return Some(trust_advice());
        }
        Error::AlertReceived(
            AccessDenied
            | BadCertificate
            | CertificateExpired
            | CertificateRequired
            | CertificateRevoked
            | CertificateUnknown
            | DecryptError
            | HandshakeFailure
            | UnknownCA
            | UnsupportedCertificate,
        ) => {
            "the server rejected the TLS handshake; ask its administrator for its TLS requirements"
        }
        Error::InvalidMessage(InvalidMessage::InvalidContentType) => {
            "the server does not use TLS on that port; check the port, and whether the URL should start with `http://`"
        }
        _ => return None,
    };
    Some(advice.to_owned())
}

fn trust_advice() -> String {
    const ISSUER: &str =
        "your company's certificate authority (or of the server, if it is self-signed)";
    match std::env::var_os("SSL_CERT_FILE").filter(|path| !path.is_empty()) {
        Some(_) if verifier::ssl_cert_file().is_err() => {
            "check that the path in `SSL_CERT_FILE` names a readable PEM file".to_owned()
        }
        Some(path) => format!(
            "no certificate in `{}` (`SSL_CERT_FILE`) verifies this server; add the PEM certificate of {ISSUER}",
            path.display()
        ),
        None => format!("set `SSL_CERT_FILE` to a PEM file with the certificate of {ISSUER}"),
    }
}
