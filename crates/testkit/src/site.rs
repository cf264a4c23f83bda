//! Stores a tree of files in memory, so that a test can write, zip, compare or serve the files.

use std::collections::BTreeMap;
use std::fs;
use std::io::{Cursor, Write};
use std::path::Path;

use sha2::{Digest, Sha256};
use zip::write::SimpleFileOptions;

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Site(pub BTreeMap<String, Vec<u8>>);

impl Site {
    /// Reads every file below `directory`. The result is empty if the directory does not exist.
    pub fn read(directory: &Path) -> Self {
        let mut site = Self::default();
        for entry in fs::read_dir(directory).into_iter().flatten().map(Result::unwrap) {
            let name = entry.file_name().into_string().unwrap();
            match entry.path() {
                path if path.is_dir() => site.mount(&name, Self::read(&path)),
                path => site.put(name, fs::read(path).unwrap()),
            }
        }
        site
    }

    pub fn put(&mut self, name: impl Into<String>, bytes: impl Into<Vec<u8>>) {
        self.0.insert(name.into(), bytes.into());
    }

    pub fn mount(&mut self, directory: &str, files: Self) {
        self.0.extend(
            files.0.into_iter().map(|(name, bytes)| (format!("{directory}/{name}"), bytes)),
        );
    }

    pub fn names(&self) -> Vec<&str> {
        self.0.keys().map(String::as_str).collect()
    }

    pub fn write(&self, directory: &Path) {
        for (name, bytes) in &self.0 {
            let path = directory.join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, bytes).unwrap();
        }
    }

    pub fn zipped(&self) -> Vec<u8> {
        zip(self.0.iter().map(|(name, bytes)| (name.as_str(), bytes.as_slice())))
    }
}

impl std::fmt::Debug for Site {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_map()
            .entries(self.0.iter().map(|(name, bytes)| (name, sha256(bytes)[..8].to_owned())))
            .finish()
    }
}

pub fn sha256(bytes: impl AsRef<[u8]>) -> String {
    hex::encode(Sha256::digest(bytes))
}

pub fn zip<'a>(files: impl IntoIterator<Item = (&'a str, &'a [u8])>) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        zip.start_file(
            name,
            // Set the system explicitly, because the default depends on the current platform.
            SimpleFileOptions::DEFAULT
                .system(zip::System::Unix)
                .compression_method(zip::CompressionMethod::Stored),
        )
        .unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}
