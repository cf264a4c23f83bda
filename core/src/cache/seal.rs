//! A checksum that shows any damage to a cached record.

/// `record`, followed by a checksum that shows any damage to it.
pub(crate) fn seal(mut record: Vec<u8>) -> Vec<u8> {
    record.extend(format!("{:08x}", crc32fast::hash(&record)).as_bytes());
    record
}

pub(crate) fn unsealed(sealed: &[u8]) -> Option<&[u8]> {
    let (record, checksum) = sealed.split_last_chunk::<8>()?;
    (format!("{:08x}", crc32fast::hash(record)).as_bytes() == checksum).then_some(record)
}
