//! Loads the client certificate in `SSL_CLIENT_CERT` when a server first requests a certificate.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use rustls::SignatureScheme;
use rustls::client::ResolvesClientCert;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use crate::Error;
use crate::fs::Text;

#[derive(Debug, Default)]
pub(in crate::http) struct ClientCertificate {
    /// Set when a server first requests a certificate.
    offer: OnceLock<Offer>,
}

#[derive(Debug)]
enum Offer {
    Unset,
    Unusable { path: PathBuf, why: String },
    Sent { path: PathBuf, key: Arc<CertifiedKey> },
}

impl ClientCertificate {
    /// If a server requested a client certificate, adds what Kerpin sent and a hint to `error`.
    pub(in crate::http) fn explain(&self, error: Error) -> Error {
        const FORMAT: &str = "a PEM file with your certificate and its unencrypted private key";
        match self.offer.get() {
            None => error,
            Some(Offer::Unset) => error
                .hint(format!("the server requested a client certificate; set `SSL_CLIENT_CERT` to {FORMAT}")),
            Some(Offer::Unusable { path, why }) => error
                .detail(format!("the server requested a client certificate, but `{}` {why}", path.display()))
                .hint(format!("set `SSL_CLIENT_CERT` to {FORMAT}")),
            Some(Offer::Sent { path, .. }) => error.hint(format!(
                "the client certificate in `{}` (`SSL_CLIENT_CERT`) was sent; check that it is still valid, \
                 and that the server trusts its certificate authority",
                path.display()
            )),
        }
    }
}

impl ResolvesClientCert for ClientCertificate {
    fn resolve(
        &self,
        _authorities: &[&[u8]],
        _schemes: &[SignatureScheme],
    ) -> Option<Arc<CertifiedKey>> {
        match self.offer.get_or_init(offer) {
            Offer::Sent { key, .. } => Some(key.clone()),
            Offer::Unset | Offer::Unusable { .. } => None,
        }
    }

    fn has_certs(&self) -> bool {
        path().is_some()
    }
}

fn path() -> Option<PathBuf> {
    std::env::var_os("SSL_CLIENT_CERT").filter(|path| !path.is_empty()).map(PathBuf::from)
}

fn offer() -> Offer {
    let Some(path) = path() else { return Offer::Unset };
    match load(&path) {
        Ok(key) => Offer::Sent { path, key: Arc::new(key) },
        Err(why) => Offer::Unusable { path, why },
    }
}

/// Loads a certificate and its key. The parser's messages are dropped, as they may quote the key.
fn load(path: &Path) -> Result<CertifiedKey, String> {
    let bytes = std::fs::read(path).map_err(|cause| format!("cannot be read: {cause}"))?;
    let text = Text::decode(&bytes, path.display()).map_err(|_| {
        "is not a PEM file; convert a `.p12` or `.pfx` file with \
         `openssl pkcs12 -in FILE -nodes -out client.pem`"
    })?;
    let pem = text.normalized_pem();
    if pem.contains("ENCRYPTED") {
        return Err("has an encrypted key; keep the certificate, and replace the key with the \
                    output of `openssl pkey -in FILE`"
            .to_owned());
    }
    let chain: Vec<_> =
        CertificateDer::pem_slice_iter(pem.as_bytes()).map_while(Result::ok).collect();
    if chain.is_empty() {
        return Err("has no certificate".to_owned());
    }
    let key = PrivateKeyDer::from_pem_slice(pem.as_bytes()).map_err(|_| "has no private key")?;
    let key = rustls::crypto::aws_lc_rs::sign::any_supported_type(&key)
        .map_err(|_| "has a key that is not RSA, ECDSA or Ed25519")?;
    let certified = CertifiedKey::new(chain, key);
    // This check cannot parse an X.509 version 1 certificate, but servers accept such certificates.
    if certified.keys_match() == Err(rustls::InconsistentKeys::KeyMismatch.into()) {
        return Err("has a key that does not match its first certificate".to_owned());
    }
    Ok(certified)
}
