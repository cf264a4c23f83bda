//! Verifies server certificates. The trusted certificates are loaded at the first handshake.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use rustls_platform_verifier::Verifier;

use super::self_signed::verify_self_signed;
use crate::fs::Text;

/// Trusts what the platform's verifier trusts, the certificates in `SSL_CERT_FILE`, and `others`.
#[derive(Debug)]
pub(super) struct LazyVerifier {
    provider: Arc<CryptoProvider>,
    others: Vec<CertificateDer<'static>>,
    platform: OnceLock<Result<Verifier, Error>>,
    from_file: OnceLock<Option<Arc<WebPkiServerVerifier>>>,
}

impl LazyVerifier {
    pub(super) fn new(provider: Arc<CryptoProvider>, others: Vec<CertificateDer<'static>>) -> Self {
        Self { provider, others, platform: OnceLock::new(), from_file: OnceLock::new() }
    }

    fn extra_roots(&self) -> Result<Vec<CertificateDer<'static>>, Error> {
        Ok([ssl_cert_file()?, self.others.clone()].concat())
    }

    fn verify_chain(
        &self,
        leaf: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let by_platform = || self.platform()?.verify_server_cert(leaf, chain, name, ocsp, now);
        match self.file_verifier().map(|file| file.verify_server_cert(leaf, chain, name, ocsp, now))
        {
            None | Some(Err(Error::InvalidCertificate(CertificateError::UnknownIssuer))) => {
                by_platform()
            }
            Some(Ok(verified)) => Ok(verified),
            Some(Err(error)) => by_platform().or(Err(error)),
        }
    }

    /// Returns a verifier for `SSL_CERT_FILE` that behaves as on Linux. Windows and macOS apply
    /// additional rules to extra roots. For example, they require reachable revocation lists.
    fn file_verifier(&self) -> Option<&WebPkiServerVerifier> {
        let load = || {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(self.extra_roots().ok()?);
            WebPkiServerVerifier::builder_with_provider(roots.into(), self.provider.clone())
                .build()
                .ok()
        };
        if cfg!(target_os = "linux") { None } else { self.from_file.get_or_init(load).as_deref() }
    }

    fn platform(&self) -> Result<&Verifier, Error> {
        let load = || Verifier::new_with_extra_roots(self.extra_roots()?, self.provider.clone());
        self.platform.get_or_init(load).as_ref().map_err(Clone::clone)
    }
}

/// Loads the certificates in `SSL_CERT_FILE`. Only the Linux verifier reads that file by itself.
pub(super) fn ssl_cert_file() -> Result<Vec<CertificateDer<'static>>, Error> {
    let path = match std::env::var_os("SSL_CERT_FILE") {
        Some(path) if path.is_empty() => system_bundle(),
        path => path.map(PathBuf::from),
    };
    let Some(path) = path else { return Ok(Vec::new()) };
    certificates_in(&path, "SSL_CERT_FILE").map_err(Error::General)
}

/// Loads the certificates in `path`, which is the value of the environment variable `variable`.
pub(in crate::http) fn certificates_in(
    path: &Path,
    variable: &str,
) -> Result<Vec<CertificateDer<'static>>, String> {
    let unreadable = |cause: &dyn std::fmt::Display| {
        format!("could not read the certificates in `{}` (`{variable}`): {cause}", path.display())
    };
    let bytes = std::fs::read(path).map_err(|cause| unreadable(&cause))?;
    // The comments in a certificate bundle may use any encoding.
    let pem = Text::decode(&bytes, "").map_or(bytes, |text| text.normalized_pem().into_bytes());
    CertificateDer::pem_slice_iter(&pem)
        .collect::<Result<_, _>>()
        .map_err(|cause| unreadable(&cause))
}

/// Returns the system's certificate bundle, for use when `SSL_CERT_FILE` is empty. The Linux
/// verifier treats the empty value as a file name, and would trust no certificates.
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
        self.verify_chain(leaf, chain, name, ocsp, now).or_else(|error| {
            if !self.extra_roots()?.contains(leaf) {
                return Err(error);
            }
            verify_self_signed(leaf, name, now, &self.provider)
        })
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
