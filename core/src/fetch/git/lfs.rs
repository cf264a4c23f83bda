//! Files that are kept in Git LFS, for which a repository has only a pointer.

use super::repository::Repository;
use crate::digest::Digest;
use crate::kpar::lfs_pointer;
use crate::model::{ArchivePin, RelPath};
use crate::{Error, ErrorKind, Result};

impl Repository {
    /// The bytes that `pin` describes, fetched by the user's `git lfs` and checked here.
    pub(super) fn large_file(&self, file: &RelPath, pin: ArchivePin) -> Result<Vec<u8>> {
        let origin = format!("remote.origin.url={}", self.url);
        let mut command = self.git(&[
            "-c",
            &origin,
            "-c",
            "remote.lfsDefault=origin",
            "lfs",
            "smudge",
            "--",
            file.as_str(),
        ]);
        let output = self.output(command.stdin(self.input(lfs_pointer::write(pin).as_bytes())?))?;
        if output.status.success() && Digest::of(&output.stdout) == pin.digest {
            return Ok(output.stdout);
        }
        let what = format!("`{file}` is kept in Git LFS by `{}`", self.url);
        if !self.output(&mut self.git(&["lfs", "version"]))?.status.success() {
            return Err(Error::input(format!("{what}, and git-lfs is not installed"))
                .hint("install git-lfs, and run the command again"));
        }
        let complaint = String::from_utf8_lossy(&output.stderr);
        // The rest of it points at a log in the scratch repository.
        let causes: Vec<_> =
            complaint.lines().filter(|line| line.starts_with("Error downloading")).collect();
        Err(Error::new(ErrorKind::Network, format!("{what}, and could not be fetched"))
            .quoting(&if causes.is_empty() { complaint.to_string() } else { causes.join("\n") })
            .hint("check that `git lfs pull` works in a clone of it"))
    }
}
