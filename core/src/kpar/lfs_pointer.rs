//! The few lines that Git LFS leaves in place of a file.

use crate::digest::Digest;
use crate::model::ArchivePin;

const VERSION: &str = "version https://git-lfs.github.com/spec/v1";
/// The format's own bound.
const LONGEST: usize = 1024;

/// The size and digest of the file that `bytes` stand for, if they are a pointer.
pub(crate) fn parse(bytes: &[u8]) -> Option<ArchivePin> {
    if bytes.len() > LONGEST {
        return None;
    }
    let text = std::str::from_utf8(bytes).ok()?.strip_prefix(VERSION)?;
    let value = |key: &str| text.lines().find_map(|line| line.strip_prefix(key));
    Some(ArchivePin::new(value("size ")?.parse().ok()?, Digest::from_hex(value("oid sha256:")?)?))
}

/// A pointer with no `ext-` line, which would name a program to run.
pub(crate) fn write(pin: ArchivePin) -> String {
    format!("{VERSION}\noid sha256:{}\nsize {}\n", pin.digest.hex(), pin.size)
}
