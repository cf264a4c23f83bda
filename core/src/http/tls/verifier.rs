//! TLS with the system's certificates, which are loaded only once a server presents one.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};
use rustls_platform_verifier::Verifier;

use crate::Result;

pub(super) fn tls_config() -> Result<ClientConfig, Error> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let verifier = LazyVerifier {
        provider: provider.clone(),
        platform: OnceLock::new(),
        from_file: OnceLock::new(),
    };
    let mut config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth();
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(config)
}

/// Trusts what the platform's verifier trusts, and the certificates in `SSL_CERT_FILE`.
#[derive(Debug)]
struct LazyVerifier {
    provider: Arc<CryptoProvider>,
    platform: OnceLock<Result<Verifier, Error>>,
    from_file: OnceLock<Option<Arc<WebPkiServerVerifier>>>,
}

impl LazyVerifier {
    /// Windows and macOS add rules of their own to extra roots, such as that revocation lists be
    /// reachable. This verifier makes the file mean the same there as on Linux.
    fn file_verifier(&self) -> Option<&WebPkiServerVerifier> {
        let load = || {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(extra_roots().ok()?);
            WebPkiServerVerifier::builder_with_provider(roots.into(), self.provider.clone())
                .build()
                .ok()
        };
        if cfg!(target_os = "linux") { None } else { self.from_file.get_or_init(load).as_deref() }
    }

    fn platform(&self) -> Result<&Verifier, Error> {
        let load = || Verifier::new_with_extra_roots(extra_roots()?, self.provider.clone());
        self.platform.get_or_init(load).as_ref().map_err(Clone::clone)
    }
}

/// Only Linux's verifier reads `SSL_CERT_FILE` by itself.
fn extra_roots() -> Result<Vec<CertificateDer<'static>>, Error> {
    let path = match std::env::var_os("SSL_CERT_FILE") {
        Some(path) if path.is_empty() => system_bundle(),
        path => path.map(PathBuf::from),
    };
    let Some(path) = path else { return Ok(Vec::new()) };
    CertificateDer::pem_file_iter(&path).and_then(Iterator::collect).map_err(|cause| {
        Error::General(format!(
            "could not read the certificates in `{}` (`SSL_CERT_FILE`): {cause}",
            path.display()
        ))
    })
}

/// Linux's verifier takes an empty `SSL_CERT_FILE` for a file's name, and then trusts nobody.
fn system_bundle() -> Option<PathBuf> {
    #[cfg(target_os = "linux")]
    return openssl_probe::probe().cert_file;
    #[cfg(not(target_os = "linux"))]
    None
}

impl ServerCertVerifier for LazyVerifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self.file_verifier().map(|file| file.verify_server_cert(leaf, chain, name, ocsp, now))
        {
            None | Some(Err(Error::InvalidCertificate(CertificateError::UnknownIssuer))) => {
                self.platform()?.verify_server_cert(leaf, chain, name, ocsp, now)
            }
            Some(Ok(verified)) => Ok(verified),
            Some(Err(fault)) => {
                self.platform()?.verify_server_cert(leaf, chain, name, ocsp, now).or(Err(fault))
            }
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        rustls::crypto::verify_tls12_signature(message, leaf, signature, algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        rustls::crypto::verify_tls13_signature(message, leaf, signature, algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}

/// Whether a connection failed because the server's certificate could not be trusted.
pub(super) fn is_certificate_error(cause: &(dyn std::error::Error + 'static)) -> bool {
    // An I/O error hides the one that it wraps from `source()`.
    if let Some(inner) = cause.downcast_ref::<std::io::Error>().and_then(std::io::Error::get_ref) {
        return is_certificate_error(inner);
    }
    matches!(
        cause.downcast_ref(),
        Some(Error::InvalidCertificate(_) | Error::NoCertificatesPresented | Error::General(_))
    )
}
