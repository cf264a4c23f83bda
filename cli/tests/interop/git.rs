//! Tests git sources with real Git LFS and OpenSSH, and how sysand handles Kerpin's git keys.

use serde_json::json;

use kerpin_testkit::daemon::{Daemon, free_port};

use crate::support::*;

#[test]
fn lfs_files_are_fetched_even_if_the_users_git_settings_disable_lfs() {
    let mut sandbox = Sandbox::new(&[], &[]);
    let lib = release("urn:x:lib 1.0.0");
    lib.files().write(&sandbox.path("repo/lib"));
    for line in ["init -q", "lfs install --local", "lfs track *.sysml"] {
        sandbox.git("repo", line);
    }
    sandbox.commit("repo");
    assert!(sandbox.git("repo", "show HEAD:lib/model.sysml").starts_with("version https"));
    sandbox.write("home/.gitconfig", "[lfs]\nfetchexclude = *\n[core]\nhooksPath = ~/hooks\n");
    sandbox.set("GIT_LFS_SKIP_SMUDGE", "1");
    sandbox
        .run(&format!(
            "add urn:x:lib --as-remote-git {} --subdirectory lib",
            sandbox.file_url("repo")
        ))
        .ok();
    assert_eq!(sandbox.tree("app/.sysand/lib/lib_1.0.0"), lib.files());
    assert!(!sandbox.exists("home/hooks"));

    sandbox.remove("repo/.git/lfs/objects");
    sandbox.run("sync --no-cache --reinstall").fails(5).says("is stored in Git LFS");
}

#[test]
fn a_tag_is_fetched_over_ssh_with_the_users_key() {
    let (mut sandbox, port) = (Sandbox::new(&[], &[]), free_port());
    release("urn:x:lib 1.0.0").files().write(&sandbox.path("repo"));
    sandbox.commit("repo");
    sandbox.git("repo", "tag v1");
    for key in ["host", "user", "unauthorized"] {
        let arguments = ["-q", "-t", "ed25519", "-N", "", "-f", key];
        sandbox.finish(sandbox.program("ssh-keygen", ".").args(arguments)).ok();
    }
    let root = sandbox.root.display().to_string();
    sandbox.write(
        "sshd.conf",
        format!(
            "ListenAddress 127.0.0.1:{port}\nHostKey \"{root}/host\"\nAuthorizedKeysFile \"{root}/user.pub\"\n\
             PidFile none\nStrictModes no\nUsePAM yes\nAuthenticationMethods publickey\n"
        ),
    );
    // When root runs sshd, sshd needs this directory. Normally, the system service creates it.
    let _ = std::fs::create_dir("/run/sshd");
    let mut sshd = sandbox.program("/usr/sbin/sshd", ".");
    let _sshd = Daemon::on_port(
        port,
        sshd.args(sandbox.words("-D -f {root}/sshd.conf -E {root}/sshd.log")),
    );
    sandbox.write("known", format!("[127.0.0.1]:{port} {}", sandbox.read("host.pub")));
    let ssh = |key: &str| {
        format!(
            "ssh -F none -o BatchMode=yes -o IdentitiesOnly=yes -o 'UserKnownHostsFile=\"{root}/known\"' -i '{root}/{key}'"
        )
    };
    let add = format!(
        "add {} --tag v1",
        sandbox.file_url("repo").replace("file://", &format!("ssh://127.0.0.1:{port}"))
    );

    sandbox.set("GIT_SSH_COMMAND", ssh("unauthorized"));
    sandbox.run(&add).fails(5).says("Permission denied");
    assert!(sandbox.read("sshd.log").matches("authenticating user").count() <= 1);
    sandbox.set("GIT_SSH_COMMAND", ssh("user"));
    sandbox.run(&add).ok();
    sandbox.run("sync --no-cache --reinstall").ok();
    assert_eq!(sandbox.pins(), ["lib 1.0.0"]);
}

#[test]
fn sysand_ignores_the_tag_and_subdirectory_of_a_git_source() {
    // The sandbox's path contains a space, and sysand cannot fetch from such a path.
    let (sandbox, plain) = (Sandbox::new(&[], &[]), tempfile::tempdir().unwrap());
    std::os::unix::fs::symlink(sandbox.path("repo"), plain.path().join("repo")).unwrap();
    let url = format!("file://{}/repo", plain.path().display());
    release("urn:x:lib 1.0.0").files().write(&sandbox.path("repo/lib"));
    sandbox.commit("repo");
    sandbox.git("repo", "tag v1");
    sandbox
        .run(&format!("add urn:x:lib --as-remote-git {url} --tag v1 --subdirectory lib --no-sync"))
        .ok();
    sandbox.sysand("sync").fails(1).says(".project.json");

    // sysand installs whatever is at the root of the default branch.
    release("urn:x:lib 2.0.0").files().write(&sandbox.path("repo"));
    sandbox.commit("repo");
    sandbox.sysand("sync").ok().never_says("warning");
    assert!(sandbox.read("app/.sysand/env.toml").contains("2.0.0"));
    sandbox.sysand("lock").ok();
    assert_eq!(sandbox.source("lib"), json!({"remote_git": url}));

    // Kerpin goes back to the tag and the subdirectory.
    sandbox.run("sync").ok();
    assert_eq!(sandbox.pins(), ["lib 1.0.0"]);
    assert_eq!(sandbox.installed(), ["lib_1.0.0"]);
}
