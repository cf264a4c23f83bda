//! Finds the files and programs that tests and benchmarks need but the repository does not contain.

use std::path::Path;

/// Returns the directory of reference material: `KERPIN_SHARED` if it is set, and otherwise the
/// `shared` directory next to the checkout.
pub fn shared_directory() -> std::path::PathBuf {
    std::env::var_os("KERPIN_SHARED").map_or_else(
        || Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(3).unwrap().join("shared"),
        Into::into,
    )
}

/// Returns the path of a program that `.ci/peers` installed, such as `sysand` in the environment
/// `sysand-0.2.1`.
pub fn peer(environment: &str, program: &str) -> std::path::PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../../target/peers")
        .join(environment)
        .join("bin")
        .join(program);
    assert!(path.exists(), "{} is missing; run `.ci/peers`", path.display());
    path
}

/// Unpacks an archive of the OMG's release repository, such as `library-2026-04`, into `directory`.
pub fn unpack_corpus(name: &str, directory: &Path) {
    let archive = shared_directory().join(format!("corpus/omg-releases/{name}.tar.gz"));
    std::fs::create_dir_all(directory).unwrap();
    let mut tar = std::process::Command::new("tar");
    assert!(tar.arg("-xzf").arg(archive).current_dir(directory).status().unwrap().success());
}
