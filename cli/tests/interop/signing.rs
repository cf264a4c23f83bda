//! Tests that signatures are compatible with the real `ssh-keygen`, in both directions.

use std::fs::File;

use crate::support::*;

impl Sandbox {
    fn keygen(&self, line: &str, last: &[&str]) -> Ran {
        let mut command = self.program("ssh-keygen", "app");
        if self.exists("statement") {
            command.stdin(File::open(self.path("statement")).unwrap());
        }
        self.finish(command.args(self.words(line)).args(last))
    }
}

fn with_one_release() -> Sandbox {
    let sandbox = Sandbox::empty();
    sandbox.write_archives(&[release("acme/units 1.0.0")]);
    sandbox.index("init").ok();
    sandbox.index("add --kpar-path ../kpars").ok();
    sandbox.uses(&["acme/units"]);
    sandbox
}

#[test]
fn kerpin_and_ssh_keygen_verify_each_others_signatures_for_every_key_type() {
    for kind in ["ed25519", "rsa -b 2048", "ecdsa -b 256", "ecdsa -b 384", "ecdsa -b 521"] {
        let sandbox = with_one_release();
        for name in ["ours", "theirs"] {
            sandbox.keygen(&format!("-q -t {kind} -f ../{name} -N"), &[""]).ok();
        }
        let entry = sandbox.json("index/acme/units/versions.json")["versions"][0].take();
        let [archive, project] =
            ["kpar_digest", "project_digest"].map(|key| entry[key].as_str().unwrap());
        // This is the statement format that the manual documents.
        let statement = format!(
            "kerpin-release 1\niri pkg:sysand/acme/units\nversion 1.0.0\nkpar_digest {archive}\nproject_digest {project}\n"
        );
        let sign = "sign acme/units --version 1.0.0";
        assert_eq!(sandbox.index(&format!("{sign} --statement")).ok().stdout, statement);
        sandbox.write("statement", statement);

        // Kerpin signs, and `ssh-keygen` verifies.
        let fingerprint = sandbox.keygen("-l -f ../ours.pub", &[]).ok().stdout;
        sandbox
            .index(&format!("{sign} --sign-key ../ours"))
            .ok()
            .says(fingerprint.split(' ').nth(1).unwrap());
        let files = sandbox.tree("index").0;
        let file = files.keys().find(|name| name.ends_with(".sig")).unwrap();
        sandbox.write("allowed", format!("owner {}", sandbox.read("ours.pub")));
        sandbox
            .keygen(
                &format!("-Y verify -f ../allowed -I owner -n kerpin-release -s ../index/{file}"),
                &[],
            )
            .ok();

        // `ssh-keygen` signs, and Kerpin verifies. A signature for another namespace is rejected.
        sandbox.require_signers(&[("acme", &[sandbox.read("theirs.pub").trim()])]);
        for (namespace, code) in [("git", 4), ("kerpin-release", 0)] {
            sandbox.write(
                "made.sig",
                sandbox.keygen(&format!("-Y sign -f ../theirs -n {namespace}"), &[]).ok().stdout,
            );
            sandbox.index(&format!("{sign} --signature ../made.sig")).fails(code);
            sandbox.run("sync").fails(code);
        }
    }
}

#[test]
fn a_key_passphrase_is_read_from_an_environment_variable_or_the_terminal() {
    let sandbox = with_one_release();
    sandbox.keygen("-q -t ed25519 -a 1 -f ../key -N open-sesame", &[]).ok();
    let line = "index sign acme/units --version 1.0.0 --sign-key ../key --index-root ../index";
    sandbox.run(line).fails(1).says("`KERPIN_SIGN_PASSPHRASE`");
    let run_with_passphrase = |passphrase| {
        sandbox.finish(sandbox.command(line).env("KERPIN_SIGN_PASSPHRASE", passphrase))
    };
    run_with_passphrase("wrong").fails(1).says("wrong passphrase");
    run_with_passphrase("open-sesame").ok().never_says("open-sesame");

    let mut terminal = sandbox.program("script", "app");
    terminal.args(["-qefc", &format!("'{KERPIN}' {line}"), "../screen"]);
    let mut running = terminal
        .stdin(std::process::Stdio::piped())
        .stdout(std::process::Stdio::null())
        .spawn()
        .unwrap();
    wait_for(|| {
        (sandbox.exists("screen") && sandbox.read("screen").contains("Passphrase for"))
            .then_some(())
    });
    let mut keyboard = running.stdin.take().unwrap();
    std::io::Write::write_all(&mut keyboard, b"open-sesame\n").unwrap();
    assert!(running.wait().unwrap().success() && sandbox.read("screen").contains("Signed"));
}

impl Sandbox {
    /// Signs the release with `ssh-keygen` and `key`, and passes the signature to Kerpin.
    fn sign_with_keygen(&self, key: &str) -> Ran {
        let sign = "sign acme/units --version 1.0.0";
        self.write("statement", self.index(&format!("{sign} --statement")).ok().stdout);
        let made = self.keygen(&format!("-Y sign -f ../{key} -n kerpin-release"), &[]).ok();
        self.write("made.sig", made.stdout);
        self.index(&format!("{sign} --signature ../made.sig"))
    }
}

#[test]
fn a_signature_with_a_certificate_counts_for_the_certified_key() {
    for kind in ["ed25519", "rsa -b 2048", "ecdsa"] {
        let sandbox = with_one_release();
        for name in ["authority", "key"] {
            sandbox.keygen(&format!("-q -t {kind} -f ../{name} -N"), &[""]).ok();
        }
        sandbox.keygen("-q -s ../authority -I someone ../key.pub", &[]).ok();
        sandbox.sign_with_keygen("key-cert.pub").ok();
        sandbox.require_signers(&[("acme", &[sandbox.read("authority.pub").trim()])]);
        sandbox.run("sync").fails(4);
        sandbox.require_signers(&[("acme", &[sandbox.read("key.pub").trim()])]);
        sandbox.run("sync").ok();
    }
}

#[test]
fn a_dsa_key_is_named_as_the_cause() {
    let sandbox = with_one_release();
    sandbox.keygen("-q -t dsa -f ../key -N", &[""]).ok();
    sandbox.index("sign acme/units --version 1.0.0 --sign-key ../key").fails(1).says("a DSA key");
    sandbox.sign_with_keygen("key").fails(4).says("a DSA key");
    sandbox.require_signers(&[("acme", &[sandbox.read("key.pub").trim()])]);
    sandbox.run("sync").fails(4).says("(a DSA key, which Kerpin does not support)");
}

#[test]
fn every_cipher_of_openssh_works_or_is_named_with_a_command_that_replaces_it() {
    let mut sandbox = with_one_release();
    sandbox.set("KERPIN_SIGN_PASSPHRASE", "open-sesame");
    let ciphers = sandbox.finish(sandbox.program("ssh", "app").args(["-Q", "cipher"])).ok().stdout;
    assert!(ciphers.contains("3des-cbc") && ciphers.contains("chacha20"));
    for cipher in ciphers.lines() {
        let create = format!("-q -t ed25519 -a 1 -Z {cipher} -f ../{cipher} -N open-sesame");
        sandbox.keygen(&create, &[]).ok();
        let sign = format!("sign acme/units --version 1.0.0 --sign-key ../{cipher}");
        if cipher == "3des-cbc" {
            let hint = "`ssh-keygen -p -Z aes256-ctr -f ";
            sandbox.index(&sign).fails(1).says("is encrypted with `3des-cbc`").says(hint);
            let convert = "-p -Z aes256-ctr -f ../3des-cbc -a 1 -P open-sesame -N open-sesame";
            sandbox.keygen(convert, &[]).ok();
        }
        sandbox.index(&sign).ok();
    }
}
