//! Checksums in `.meta.json` that are of another algorithm than Kerpin's own `SHA256`.

use std::collections::BTreeSet;
use std::io::{self, Read};

use sha2::digest::DynDigest;

use crate::model::{Checksum, ProjectMeta};

pub(super) const NO_ALGORITHM: &str = "NONE";

impl Checksum {
    /// Marks a file whose checksum is left for `build`.
    pub(crate) fn none() -> Self {
        Self { value: String::new(), algorithm: NO_ALGORITHM.to_owned() }
    }

    fn hasher(&self) -> Option<Box<dyn DynDigest>> {
        if self.value.is_empty() {
            return None;
        }
        Some(match self.algorithm.to_ascii_uppercase().replace(['-', '_'], "").as_str() {
            "MD5" => Box::new(md5::Md5::default()),
            "SHA1" => Box::new(sha1::Sha1::default()),
            "SHA224" => Box::new(sha2::Sha224::default()),
            "SHA256" => Box::new(sha2::Sha256::default()),
            "SHA384" => Box::new(sha2::Sha384::default()),
            "SHA512" => Box::new(sha2::Sha512::default()),
            _ => return None,
        })
    }

    pub(crate) fn can_be_checked(&self) -> bool {
        self.hasher().is_some()
    }

    /// The value that the bytes of `reader` have, if it is not this one and can be computed.
    pub(crate) fn contradiction(&self, mut reader: impl Read) -> io::Result<Option<String>> {
        let Some(mut hasher) = self.hasher() else { return Ok(None) };
        let mut buffer = [0; 8192];
        loop {
            match reader.read(&mut buffer) {
                Ok(0) => break,
                Ok(count) => hasher.update(&buffer[..count]),
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(cause),
            }
        }
        let actual = hex::encode(hasher.finalize());
        Ok((!actual.eq_ignore_ascii_case(&self.value)).then_some(actual))
    }
}

/// Names the algorithms whose checksums in `meta` were passed over, if there are any.
pub(crate) fn unchecked_algorithms(meta: &ProjectMeta) -> Option<String> {
    let mut names = BTreeSet::new();
    for (_, checksum) in meta.checksums() {
        let is_none = checksum.algorithm.eq_ignore_ascii_case(NO_ALGORITHM);
        if !is_none && !checksum.is_sha256() && !checksum.can_be_checked() {
            names.insert(format!("`{}`", checksum.algorithm));
        }
    }
    let names: Vec<_> = names.into_iter().take(5).collect();
    (!names.is_empty())
        .then(|| format!("Kerpin cannot check its {} checksums", names.join(" and ")))
}
