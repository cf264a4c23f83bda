//! TLS: whom Kerpin trusts, who it says that it is, and what to do when a handshake fails.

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

/// The next step, if a connection failed over a certificate or TLS itself, so that trying again is of no use.
pub(super) fn tls_advice(cause: &(dyn std::error::Error + 'static)) -> Option<String> {
    use AlertDescription::{
        AccessDenied, BadCertificate, CertificateExpired, CertificateRequired, CertificateRevoked,
        CertificateUnknown, DecryptError, HandshakeFailure, UnknownCA, UnsupportedCertificate,
    };
    // An I/O error hides the one that it wraps from `source()`.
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
        ) => "use a host name that the certificate is for, or contact the server's administrator",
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
        ) => "the server refused the TLS handshake; ask its administrator what it requires",
        Error::InvalidMessage(InvalidMessage::InvalidContentType) => {
            "the server does not speak TLS on that port; check the port, and whether the URL should start with `http://`"
        }
        _ => return None,
    };
    Some(advice.to_owned())
}

fn trust_advice() -> String {
    const WANTED: &str = "your company's authority, or the server's own if that is self-signed";
    match std::env::var_os("SSL_CERT_FILE").filter(|path| !path.is_empty()) {
        Some(path) => format!(
            "nothing in `{}` (`SSL_CERT_FILE`) vouches for this server; it needs, as PEM, the certificate of {WANTED}",
            path.display()
        ),
        None => format!(
            "put the certificate of {WANTED}, into a PEM file, and name that in `SSL_CERT_FILE`"
        ),
    }
}
