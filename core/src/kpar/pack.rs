//! Writes reproducible archives, whose bytes depend only on the files' names and contents.

use std::io::{Seek, Write};
use std::path::Path;

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, DateTime, System, ZipWriter};

use super::contents::Contents;
use super::project_files::ProjectFiles;
use crate::fs::copy_hashed;
use crate::{Error, Result};

/// How the files in an archive are stored.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compression {
    /// Store the files without compression.
    Stored,
    /// Compress the files with Deflate.
    #[default]
    Deflated,
}

/// Packs the verified `contents` of `files`. The manifests come first, and the other files follow
/// in order of name.
pub(crate) fn pack(
    contents: &Contents,
    files: &mut dyn ProjectFiles,
    compression: Compression,
    output: impl Write + Seek,
    name: &Path,
) -> Result<()> {
    let options = SimpleFileOptions::DEFAULT
        .last_modified_time(DateTime::default())
        .system(System::Unix)
        .unix_permissions(0o644);
    let options = match compression {
        Compression::Stored => options.compression_method(CompressionMethod::Stored),
        Compression::Deflated => {
            options.compression_method(CompressionMethod::Deflated).compression_level(Some(6))
        }
    };
    let unwritable = |cause: std::io::Error| Error::io("write", name, &cause);
    let mut zip = ZipWriter::new(std::io::BufWriter::new(output));

    let manifests = contents.manifest_files.files();
    for (file, bytes) in &manifests {
        zip.start_file(file, options).map_err(|cause| unwritable(cause.into()))?;
        zip.write_all(bytes).map_err(unwritable)?;
    }
    for (file, verified) in
        contents.files.iter().filter(|(file, _)| manifests.iter().all(|(name, _)| name != *file))
    {
        zip.start_file(file, options).map_err(|cause| unwritable(cause.into()))?;
        let copied = files.open(file)?.map(|reader| copy_hashed(reader, &mut zip)).transpose();
        let copied = copied.map_err(|cause| files.copy_failed(file, name, &cause))?;
        if copied.is_none_or(|copied| copied.digest != *verified) {
            let message =
                format!("`{file}` in `{}` changed while it was being read", files.origin());
            return Err(Error::integrity(message).hint("run the command again"));
        }
    }
    zip.finish().map_err(|cause| unwritable(cause.into()))?.flush().map_err(unwritable)
}
