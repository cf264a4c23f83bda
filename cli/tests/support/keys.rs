//! Creates tokens and signing keys.

use super::{Sandbox, sha256};

impl Sandbox {
    /// Creates a token in `tokens.toml`, and returns its secret value.
    pub fn token(&self, flags: &str) -> String {
        self.run(&format!("index token create --tokens ../tokens.toml {flags}"))
            .ok()
            .stdout
            .trim()
            .to_owned()
    }

    /// Writes the private key `keys/<name>`, and returns the public key in OpenSSH format.
    pub fn key(&self, name: &str) -> String {
        let seed = sha256(name.as_bytes()).as_bytes()[..32].try_into().unwrap();
        let pair = ssh_key::private::Ed25519Keypair::from_seed(&seed);
        let key = ssh_key::PrivateKey::new(pair.into(), name).unwrap();
        self.write(&format!("keys/{name}"), key.to_openssh(ssh_key::LineEnding::LF).unwrap());
        key.public_key().to_openssh().unwrap()
    }

    /// Makes the project require each publisher's releases to be signed by one of the given keys.
    pub fn require_signers(&self, signers: &[(&str, &[&str])]) {
        let table = |(publisher, keys): &(&str, &[&str])| {
            format!("[[signer]]\npublisher = {publisher:?}\nkeys = {keys:?}\n")
        };
        self.write("app/sysand.toml", signers.iter().map(table).collect::<String>());
    }

    /// Makes later commands send `token` to `url`.
    pub fn use_token(&mut self, url: &str, token: &str) {
        self.set("SYSAND_CRED_TEST", format!("{url}/**"));
        self.set("SYSAND_CRED_TEST_BEARER_TOKEN", token);
    }
}
