//! Generates a private certificate authority, like a company's internal one.

use std::sync::Arc;

use rcgen::{
    BasicConstraints, Certificate, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair,
};

/// A certificate authority, and a server certificate that it issued for `127.0.0.1`.
pub struct Authority {
    pub pem: String,
    pub server_pem: String,
    pub server_key_pem: String,
    pub(super) server: Arc<rustls::ServerConfig>,
}

impl Authority {
    pub fn generate() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, "Test authority");
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let leaf = CertificateParams::new(["127.0.0.1".to_owned()])
            .unwrap()
            .signed_by(&key, &issuer)
            .unwrap();
        Self::from_certificate(issuer.pem(), &leaf, &key)
    }

    /// Generates one self-signed certificate that is both the certificate authority and the server
    /// certificate, as `openssl req -x509` does.
    pub fn self_signed(host: &str, has_alternative_name: bool) -> Self {
        let names = Vec::from_iter(has_alternative_name.then(|| host.to_owned()));
        let mut params = CertificateParams::new(names).unwrap();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, host);
        let key = KeyPair::generate().unwrap();
        let leaf = params.self_signed(&key).unwrap();
        Self::from_certificate(leaf.pem(), &leaf, &key)
    }

    fn from_certificate(pem: String, leaf: &Certificate, key: &KeyPair) -> Self {
        let secret = key.serialize_der().try_into().unwrap();
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let server = rustls::ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![leaf.der().clone()], secret)
            .unwrap();
        Self {
            pem,
            server_pem: leaf.pem(),
            server_key_pem: key.serialize_pem(),
            server: Arc::new(server),
        }
    }
}
