//! Configures TLS, and provides the hints for failed handshakes.

mod client_certificate;
mod self_signed;
mod verifier;

use std::sync::Arc;

use rustls::{AlertDescription, CertificateError, ClientConfig, Error, InvalidMessage};

pub(super) use client_certificate::ClientCertificate;

pub(super) fn tls_config(certificate: Arc<ClientCertificate>) -> Result<ClientConfig, Error> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let mut config = ClientConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier::LazyVerifier::new(provider)))
        .with_client_cert_resolver(certificate);
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(config)
}

/// Returns a hint if `cause` is a certificate or TLS error. Retrying does not fix such an error.
pub(super) fn tls_advice(cause: &(dyn std::error::Error + 'static)) -> Option<String> {
    use AlertDescription::{
        AccessDenied, BadCertificate, CertificateExpired, CertificateRequired, CertificateRevoked,
        CertificateUnknown, DecryptError, HandshakeFailure, UnknownCA, UnsupportedCertificate,
    };
    // `io::Error::source` skips the wrapped error, so unwrap that error explicitly.
    if let Some(inner) = cause.downcast_ref::<std::io::Error>().and_then(std::io::Error::get_ref) {
        return tls_advice(inner);
    }
    let advice = match cause.downcast_ref()? {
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
        Some(path) => format!(
            "no certificate in `{}` (`SSL_CERT_FILE`) verifies this server; add the PEM certificate of {ISSUER}",
            path.display()
        ),
        None => format!("set `SSL_CERT_FILE` to a PEM file with the certificate of {ISSUER}"),
    }
}
